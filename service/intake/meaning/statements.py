"""What a file or a REDCap project says of one patient, and how that is laid over their record."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, time
from typing import Any

from decision_engines import Patient
from service.intake.mapping import DATES
from service.intake.meaning.entries import EVALUABLE, Entry
from service.intake.meaning.named import flatten


@dataclass(frozen=True)
class Statement:
    place: str
    """The patient's first row."""
    values: dict[str, Any]
    """The fields that it gives a value for."""
    pending: frozenset[str]
    """The outcomes that it calls pending in so many words. A blank says nothing."""
    unfinished: frozenset[str]
    """The outcomes that are on a form which is not final."""
    has_unconfirmed_toxicity: bool
    """One such form shows a dose-limiting toxicity."""


def make_statement(entry: Entry) -> Statement:
    without_value = EVALUABLE.keys() - entry.fields.keys() - entry.waived.keys()
    return Statement(
        place=entry.row.place,
        values=dict(entry.fields),
        pending=frozenset(entry.pending & without_value),
        unfinished=frozenset(entry.unfinished & without_value),
        has_unconfirmed_toxicity=entry.has_unconfirmed_toxicity and "toxicity" in without_value,
    )


def find_differences(values: Mapping[str, Any], recorded: Patient) -> dict[str, Any]:
    """Return the values that would change this patient's record."""
    fields = flatten(recorded)
    differences = {
        name: value
        for name, value in values.items()
        if value != fields.get(name) and not (name in DATES and is_day_of(value, fields[name]))
    }
    # A log often has one cell for both, so an outcome that replaces "NE" makes the patient evaluable again.
    for outcome, flag in EVALUABLE.items():
        if outcome in differences and flag not in values and not getattr(recorded, flag):
            differences[flag] = True
    return differences


def is_day_of(given: datetime, recorded: datetime | None) -> bool:
    """A bare date is held as midnight, and says less than a time on that same day."""
    return recorded is not None and given.time() == time() and given.date() == recorded.date()
