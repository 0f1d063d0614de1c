"""What a caller who is limited to some sites gets. Other sites' patients do not exist; totals by dose still do."""

import json
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any, TypeVar

from sqlalchemy import select
from sqlalchemy.orm import Session

from decision_engines import Decision, Design, InvalidInputError, RefusedError
from decision_engines.conduct.tools.pathways import Pathway
from decision_engines.trial import wording
from decision_engines.trial.decision import Conclusion, Reason
from decision_engines.trial.errors import show
from models.tables import AuditRow, PatientRow
from service import audit
from service.audit import AuditEntry
from service.common.errors import ForbiddenError
from service.conduct import stored_sentences
from service.conduct.typed_reasons import WITHHELD

AnyDecision = TypeVar("AnyDecision", bound=Decision)

# The codes of reasons and warnings.
_WITHDRAWN = "assigned_dose_withdrawn"
_NAME_PATIENTS = {
    *("assigned_above_advice", _WITHDRAWN, "follow_up_unknown", "held_for_sentinel"),
    *("left_without_outcome", "outcome_before_start", "overdue", "protocol_deviation"),
    *("provisional_outcome", "start_passed_while_withdrawn", "toxicity_excluded", "toxicity_raises_dose"),
    *("waiting", "patient_vanished", "form_reopened", "write_back_failed", "event_not_found"),
    *("site_unlisted", "source_conflict", "toxicity_unconfirmed", "unusual_id", "records_skipped"),
    *("outcome_not_counted", "possible_missing_code", "wrong_dose_given", "dosed_above_advice", "efficacy_excluded"),
    *("dosed_while_withdrawn", "dosed_before_release", "sentinel_toxicity", "start_before_enrollment"),
    *("stopping_rule", "event_not_graded", "event_term_unknown", "severe_event_without_toxicity"),
    *("event_before_start", "measure_not_positive", "toxicity_outside_design"),
}
_QUOTE_A_PERSON = {"closed_by_override", "ended_by_override", "halted", "selected_by_committee", "suspended"}
_QUOTE_A_TERM = {"stopping_rule", "event_term_unknown"}
"""An event's term is free text too, and may name a patient."""
_ABOUT_A_PATIENT = (
    *audit.PATIENT_ACTIONS,
    *audit.EVENT_ACTIONS,
    "patient_unblinded",
    "slot_reserved",
    "reservation_freed",
)


class EverySite:
    """The view of a caller with no such limit."""

    hidden: frozenset[str] = frozenset()
    _dose_names: Collection[str] = ()

    def has(self, site: str | None) -> bool:
        return True

    def site_of_new(self, given: str | None) -> str | None:
        return given

    def refuse_moving_to(self, site: str | None) -> None:
        if not self.has(site):
            raise ForbiddenError("forbidden", "site: this token cannot move a patient out of its own sites.")

    def typed(self, text: str) -> str:
        return text

    def quoting(self, sentence: str) -> str:
        """For a sentence that goes on, after a colon, with what a person typed."""
        return stored_sentences.replace_typed_reasons(sentence, self.typed, self._dose_names)

    def decision(self, full: AnyDecision) -> AnyDecision:
        return full

    def reason(self, full: Reason) -> Reason:
        return full

    def pathway(self, full: Pathway) -> Pathway:
        return full

    def audit_entry(self, full: AuditEntry) -> AuditEntry | None:
        return full


class SomeSites(EverySite):
    def __init__(
        self,
        sites: frozenset[str],
        site_of: Mapping[str, str | None],
        design: Design,
        find_shared_reasons: Callable[[], frozenset[str]],
    ) -> None:
        self.sites = sites
        self._find_shared_reasons = cache(find_shared_reasons)
        self.hidden = frozenset(name for name, site in site_of.items() if site not in sites)
        self._own = site_of.keys() - self.hidden
        self._dose_names = [design.name(arm) for arm in design.arms]
        amounts = [] if design.dose_labels else [design.dose(arm).label for arm in design.arms]
        kept = [*self._own, *self._dose_names, *amounts]
        self._mentions = stored_sentences.Mentions(self.hidden, kept, design.dose_labels)

    def has(self, site: str | None) -> bool:
        return site in self.sites

    def site_of_new(self, given: str | None) -> str:
        own = wording.listing(sorted(self.sites))
        if given is None and len(self.sites) > 1:
            raise InvalidInputError("site", f"this token is for {own}; say which.")
        if given is not None and given not in self.sites:
            raise ForbiddenError("forbidden", f"site: got {show(given)}, but this token is limited to {own}.")
        return given or next(iter(self.sites))

    def typed(self, text: str) -> str:
        return text if text in self._find_shared_reasons() else WITHHELD

    def decision(self, full: AnyDecision) -> AnyDecision:
        withdrawn, awaited = (
            [name for name in ids if name not in self.hidden] for ids in (full.do_not_dose, full.waiting_for)
        )
        # The lists in a summary are cut short, so are made again: the reader's own patients must be among those named.
        state = stored_sentences.drop_do_not_dose(full)
        if full.status == "waiting" and not full.held_for:
            others = ["patients at other sites"] * (awaited != full.waiting_for)
            state = wording.wait_for([*awaited, *others])
        elif full.status == "suspended" or (full.status == "stopped" and not _ended_by_rule(full.conclusion)):
            state = self.quoting(state)
        else:
            state = self._mentions.without(state, full.status == "waiting")
        warnings = [warning for warning in full.warnings if withdrawn or warning.code != _WITHDRAWN]
        is_urgent = any(warning.code == _WITHDRAWN for warning in warnings)
        fields = {
            "summary": f"{wording.do_not_dose(withdrawn)} {state}" if is_urgent else state,
            "do_not_dose": withdrawn,
            "flagged_by_arm": [name for name in full.flagged_by_arm if name in withdrawn],
            "waiting_for": awaited,
            "conclusion": self._conclusion(full.conclusion),
            "reasons": list(map(self.reason, full.reasons)),
            "warnings": list(map(self.reason, warnings)),
            "stopping_rules": [rule.model_copy(update={"term": None}) for rule in full.stopping_rules],
        }
        return full.model_copy(update=fields)

    def pathway(self, full: Pathway) -> Pathway:
        summary = self._mentions.without(full.summary, full.status == "waiting" or _WITHDRAWN in full.warning_codes)
        then = list(map(self.pathway, full.then))
        return full.model_copy(
            update={"summary": summary, "conclusion": self._conclusion(full.conclusion), "then": then}
        )

    def audit_entry(self, full: AuditEntry) -> AuditEntry | None:
        """Hashes go too: trying ids and outcomes against one would reveal the entry before it."""
        is_about_one = full.action in _ABOUT_A_PATIENT
        subject = full.subject if is_about_one else (full.subject or "").removeprefix("patient ")
        if subject in self.hidden and (is_about_one or full.action == "unblinded_read"):
            return None
        reservation = {"slot_reserved": full.new, "reservation_freed": full.old}.get(full.action)
        if isinstance(reservation, dict) and reservation["site"] not in self.sites:  # the id may since be ours
            return None
        fields = {name: self._cleared(getattr(full, name), name) for name in ("old", "new", "reason")}
        return full.model_copy(update=fields | dict.fromkeys(("hash", "previous_hash", "decision_hash")))

    def _cleared(self, value: Any, name: str) -> Any:
        if isinstance(value, dict):
            return {key: self._cleared(item, key) for key, item in value.items()}
        if name == "cautions":  # those of a linked project name patients of every site
            return [caution["code"] if isinstance(caution, dict) else caution for caution in value]
        if name == "source_doubts":
            return [doubt for doubt in value if doubt["patient_id"] in self._own]
        is_prose = isinstance(value, str) and name in ("reason", "summary", "reference", "choices")
        return self.typed(value) if is_prose else value

    def reason(self, full: Reason) -> Reason:
        if full.code == "rules_updated":  # it quotes whole decisions
            return full.model_copy(update={"message": "An upgrade corrected the rules, and changed the advice."})
        is_quoting, names_patients = full.code in _QUOTE_A_PERSON, full.code in _NAME_PATIENTS
        message = self.quoting(full.message) if is_quoting else self._mentions.without(full.message, names_patients)
        message = self.quoting(message) if full.code in _QUOTE_A_TERM else message
        return full.model_copy(update={"message": message})

    def _conclusion(self, full: Conclusion | None) -> Conclusion | None:
        return (
            full
            if full is None or _ended_by_rule(full)
            else full.model_copy(update={"message": self.quoting(full.message)})
        )


def _ended_by_rule(conclusion: Conclusion | None) -> bool:
    return conclusion is not None and conclusion.code != "ended_by_override"


def sites_of_ids(session: Session, trial_ids: Collection[str]) -> dict[str, dict[str, str | None]]:
    """For each trial, the site of every patient, and of whoever a site has reserved a slot for."""
    sites: dict[str, dict[str, str | None]] = {trial_id: {} for trial_id in trial_ids}
    by_chain = {audit.chain_of(trial_id): found for trial_id, found in sites.items()}
    reserved = select(AuditRow.chain, AuditRow.new).filter_by(action="slot_reserved").order_by(AuditRow.sequence)
    for chain, new in session.execute(reserved.where(AuditRow.chain.in_(by_chain))):
        slot = json.loads(new)
        by_chain[chain][slot["patient_id"]] = slot["site"]
    patients = select(PatientRow.trial_id, PatientRow.patient_id, PatientRow.site)
    for trial_id, patient_id, site in session.execute(patients.where(PatientRow.trial_id.in_(sites))):
        sites[trial_id][patient_id] = site
    return sites


def taken() -> RefusedError:
    return RefusedError(
        "patient_id_taken", "patient_id: another site has a patient with this id; check it, or use another."
    )
