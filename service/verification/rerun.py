"""A trial run again from its audit entries, under the present rules."""

from decision_engines import Course, InvalidInputError, RefusedError, parse_design
from decision_engines.course import upgrades
from decision_engines.course.notes import deviations
from decision_engines.trial.settled import Settled
from models.tables import AuditRow, DecisionRow, PatientRow
from service import audit
from service.audit import BrokenError, Record
from service.conduct import event_log, events
from service.conduct.events import Enrolled, Event, Imported
from service.conduct.stored import StoredTrial, decision_of, rules_of
from service.verification.agreement import agrees, is_close
from service.verification.ledger import Ledger


class Rerun:
    def __init__(self, trial: StoredTrial, creation: AuditRow) -> None:
        self.ledger = Ledger(trial, creation)
        self.course = Course.start(parse_design(self.ledger.created["design"]))
        self.earlier_rules: list[int] = []
        """The decisions made under earlier rules that now come out differently."""
        self._offered = [tuple(row.offered_arms) for row in trial.all(PatientRow, PatientRow.position)]
        self._records: list[Record] = []
        self._last: DecisionRow | None = None

    def follow(self, entry: AuditRow) -> None:
        self._records.append(audit.record_in(entry))
        if (stored := self.ledger.note(entry, self._records[-1])) is None:
            return
        event, self._records = event_log.read(self._records), []
        rules, earlier = rules_of(stored), rules_of(self._last) if self._last else None
        if rules > upgrades.RULES:
            raise BrokenError(
                entry.sequence, f"Decision {stored.number} was made by a newer trialhelm; upgrade this one."
            )
        if rules < (earlier or 0):
            raise BrokenError(entry.sequence, f"Decision {stored.number} claims rules that the trial had left behind.")
        if self._last and rules != earlier:  # as the service did, after the upgrade
            self.course = _with_stored_state(self.course, self._last)
        if rules == upgrades.RULES:
            self._repeat(entry, event, stored)
        else:
            self._compare(entry, event, stored)
        self._last = stored

    def _repeat(self, entry: AuditRow, event: Event, stored: DecisionRow) -> None:
        """A decision under the present rules must come out the same."""
        if not self._has_the_designs_chances(entry, event):
            number = len(self.ledger.assignments)
            raise BrokenError(entry.sequence, f"Assignment {number} was not drawn with the design's chances.")
        self.course = events.apply(self.course, event, entry.at)
        if not agrees(stored, self.course.decision):
            raise BrokenError(
                entry.sequence,
                f"Decision {stored.number}, made by trialhelm {stored.software_version}, is intact, "
                "but this version computes a different one from the same data.",
            )

    def _compare(self, entry: AuditRow, event: Event, stored: DecisionRow) -> None:
        """One under earlier rules may differ. The run then goes on from what was stored."""
        again, patients = self._try(entry, event), tuple(self.ledger.patients.values())
        if again is not None and again.patients == patients and agrees(stored, again.decision):
            # What was on offer for a patient is in no entry. It follows from the last decision, if that agreed too.
            if not isinstance(event, Imported) and stored.number - 1 not in self.earlier_rules[-1:]:
                self.course = again
                return
        else:
            self.earlier_rules.append(stored.number)
        known = len(self.course.offered)
        new = [(event.patient.arm,)] if isinstance(event, Enrolled) else self._offered[known : len(patients)]
        design, offered = parse_design(self.ledger.designs[-1]), (*self.course.offered, *new)
        self.course = Course.restore(design, patients, offered, Settled.model_validate_json(stored.settled))
        if new and (again is None or again.offered != offered) and not _has_its_deviations(self.course, stored):
            raise BrokenError(None, "The audit trail does not agree with the stored patients.")

    def _try(self, entry: AuditRow, event: Event) -> Course | None:
        """None if the present rules would not have let it happen that way."""
        try:
            return events.apply(self.course, event, entry.at) if self._has_the_designs_chances(entry, event) else None
        except (InvalidInputError, RefusedError):
            return None

    def _has_the_designs_chances(self, entry: AuditRow, event: Event) -> bool:
        """For an enrollment, this also moves the course on to the entry's time, which the chances depend on."""
        if not isinstance(event, Enrolled):
            return True
        self.course = events.as_of(self.course, entry.at)
        chances = {int(arm): chance for arm, chance in event.draw["probabilities"].items()}
        opening = self.course.opening(event.patient.track, event.patient.patient_id)
        return is_close(chances, dict(self.course.chances(opening, event.patient.strata)))


def _with_stored_state(course: Course, stored: DecisionRow) -> Course:
    settled = Settled.model_validate_json(stored.settled)
    return Course.restore(course.design, course.patients, course.offered, settled)


def _has_its_deviations(course: Course, stored: DecisionRow) -> bool:
    """The decision is hashed, and names each patient who did not get what was on offer."""
    then = [each.message for each in decision_of(stored).warnings if each.code == "protocol_deviation"]
    if len(course.offered) != len(course.patients):
        return False
    return then == [each.message for each in deviations(course.design, course.patients, course.offered)]
