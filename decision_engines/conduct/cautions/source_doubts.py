"""Cautions about values that a file or a REDCap project has put in doubt. The record here is the one that counts."""

from collections.abc import Iterator, Sequence

from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.stored_state import SourceDoubt
from decision_engines.trial.wording import listing

_SOURCE_NAMES = {"file": "an imported file", "redcap": "REDCap"}


def find_cautions(doubts: Sequence[SourceDoubt]) -> Iterator[Reason]:
    """Give one caution for each kind of doubt. None shows a value, so a blinded reader may see them all."""
    if conflicts := [doubt for doubt in doubts if doubt.code == "source_conflict"]:
        message = (
            f"The record here disagrees with {_name_sources(conflicts)} on {_name_values(conflicts)}. "
            "The record here is used. Correct whichever is wrong."
        )
        yield caution("source_conflict", message, value=len(conflicts))
    if reopened := [doubt for doubt in doubts if doubt.code == "form_reopened"]:
        message = (
            f"In {_name_sources(reopened)}, the form for {_name_values(reopened)} is unfinished. "
            "The value on record here is still used, and may be out of date."
        )
        yield caution("form_reopened", message, value=len(reopened))
    if unconfirmed := [doubt for doubt in doubts if doubt.code == "toxicity_unconfirmed"]:
        patient_ids = list(dict.fromkeys(doubt.patient_id for doubt in unconfirmed))
        message = (
            f"In {_name_sources(unconfirmed)}, an unfinished form shows a dose-limiting toxicity for "
            f"{listing(patient_ids)}. It does not count until the form is final. Finish the form before the next dose."
        )
        yield caution("toxicity_unconfirmed", message, value=len(patient_ids))


def _name_sources(doubts: Sequence[SourceDoubt]) -> str:
    return listing(sorted({_SOURCE_NAMES[doubt.source] for doubt in doubts}))


def _name_values(doubts: Sequence[SourceDoubt]) -> str:
    return listing(list(dict.fromkeys(f"the {doubt.field} of {doubt.patient_id}" for doubt in doubts)))
