"""A trial run again from its audit entries, under the present rules."""

from dataclasses import replace

from decision_engines import InvalidInputError, RefusedError, parse_design
from decision_engines.conduct import TrialState, analysis, apply, decide, start_trial
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.cautions.notes import find_deviations
from decision_engines.conduct.events.patients import find_opening
from decision_engines.conduct.trial import bring_up_to_date
from decision_engines.trial.patients import Enrollment
from decision_engines.trial.stored_state import StoredState
from models.tables import AuditRow, DecisionRow, PatientRow
from service import audit
from service.audit import BrokenError, Record
from service.conduct import event_log
from service.conduct.events import Enrolled, Imported, LoggedEvent
from service.conduct.stored import StoredTrial, decision_of, rules_of
from service.verification.agreement import agrees, is_close
from service.verification.ledger import Ledger


class Rerun:
    def __init__(self, trial: StoredTrial, creation: AuditRow) -> None:
        self.ledger = Ledger(trial, creation)
        self.state = start_trial(parse_design(self.ledger.created["design"]))
        self.earlier_rules: list[int] = []
        """The decisions made under earlier rules that now come out differently."""
        self._offered = [tuple(row.offered_arms) for row in trial.all(PatientRow, PatientRow.position)]
        self._records: list[Record] = []
        self._last: DecisionRow | None = None

    def follow(self, entry: AuditRow) -> None:
        self._records.append(audit.record_in(entry))
        if (stored := self.ledger.note(entry, self._records[-1])) is None:
            return
        rules, earlier = rules_of(stored), rules_of(self._last) if self._last else None
        event, self._records = event_log.read(self._records, rules), []
        if rules > analysis.RULES:
            raise BrokenError(
                entry.sequence, f"Decision {stored.number} was made by a newer trialhelm; upgrade to verify it."
            )
        if rules < (earlier or 0):
            raise BrokenError(entry.sequence, f"Decision {stored.number} claims older rules than the one before it.")
        if self._last and rules != earlier:  # as the service did, after the upgrade
            self.state = _with_stored_state(self.state, self._last)
        if rules == analysis.RULES:
            self._repeat(entry, event, stored)
        else:
            self._compare(entry, event, stored)
        self._last = stored

    def _repeat(self, entry: AuditRow, event: LoggedEvent, stored: DecisionRow) -> None:
        """A decision under the present rules must come out the same."""
        if not self._has_the_designs_chances(entry, event):
            number = len(self.ledger.assignments)
            raise BrokenError(entry.sequence, f"Assignment {number} was not drawn with the design's chances.")
        self.state = apply(self.state, event, entry.at)
        if not agrees(stored, decide(self.state)):
            raise BrokenError(
                entry.sequence,
                f"Decision {stored.number}, made by trialhelm {stored.software_version}, is intact, "
                "but this version computes a different one from the same data.",
            )

    def _compare(self, entry: AuditRow, event: LoggedEvent, stored: DecisionRow) -> None:
        """One under earlier rules may differ. The run then goes on from what was stored."""
        self.state = self.state.with_stored(replace(self.state.stored, holds_doses=False))  # none was held then
        again, patients = self._try(entry, event), tuple(self.ledger.patients.values())
        if again is not None and again.patients == patients and agrees(stored, decide(again)):
            # What was on offer for a patient is in no entry. It follows from the last decision, if that agreed too.
            if not isinstance(event, Imported) and stored.number - 1 not in self.earlier_rules[-1:]:
                self.state = again
                return
        else:
            self.earlier_rules.append(stored.number)
        known = len(self.state.offered)
        new = [(event.patient.arm,)] if isinstance(event, Enrolled) else self._offered[known : len(patients)]
        design, offered = parse_design(self.ledger.designs[-1]), (*self.state.offered, *new)
        enrollments = {draw["patient_id"]: Enrollment(draw["arm"], draw["at"]) for draw in self.ledger.assignments}
        settled, events = StoredState.from_json(stored.settled), (again or self.state).adverse_events
        self.state = TrialState.restore(design, patients, offered, settled, enrollments, events)
        if new and (again is None or again.offered != offered) and not _has_its_deviations(self.state, stored):
            raise BrokenError(None, "The audit trail does not agree with the stored patients.")

    def _try(self, entry: AuditRow, event: LoggedEvent) -> TrialState | None:
        """None if the present rules would not have let it happen that way."""
        try:
            return apply(self.state, event, entry.at) if self._has_the_designs_chances(entry, event) else None
        except (InvalidInputError, RefusedError):
            return None

    def _has_the_designs_chances(self, entry: AuditRow, event: LoggedEvent) -> bool:
        """For an enrollment, this also moves the trial on to the entry's time, which the chances depend on."""
        if not isinstance(event, Enrolled):
            return True
        self.state = bring_up_to_date(self.state, entry.at)
        chances = {int(arm): chance for arm, chance in event.draw["probabilities"].items()}
        opening = find_opening(self.state, event.patient.track, event.patient.patient_id)
        return is_close(chances, dict(find_chances(self.state, opening, event.patient.strata)))


def _with_stored_state(state: TrialState, stored: DecisionRow) -> TrialState:
    settled = StoredState.from_json(stored.settled)
    return TrialState.restore(
        state.design, state.patients, state.offered, settled, state.enrollments, state.adverse_events
    )


def _has_its_deviations(state: TrialState, stored: DecisionRow) -> bool:
    """The decision is hashed, and counts by arm the patients who did not get what was on offer."""
    then = [(note.arm, note.value) for note in decision_of(stored).warnings if note.code == "protocol_deviation"]
    return len(state.offered) == len(state.patients) and then == [
        (note.arm, note.value) for note in find_deviations(state)
    ]
