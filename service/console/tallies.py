"""The report's counts: the flow of patients, and responses by dose."""

from dataclasses import dataclass

from decision_engines.trial.counting import had_part_of_a_dose, had_wrong_dose
from decision_engines.trial.patients import Enrollment
from service.conduct.views import Export, PatientRecord


@dataclass(frozen=True)
class Stage:
    name: str
    patients: list[str]
    """Each with the reason, where there is one."""


@dataclass(frozen=True)
class Responses:
    label: str
    patients: int
    assessed: int
    total: float
    """The responders, on a binary scale."""

    @property
    def mean(self) -> float | None:
        return self.total / self.assessed if self.assessed else None


def flow(copy: Export) -> list[Stage]:
    on_record, why = {each.patient_id for each in copy.patients}, _why_left_out(copy)
    reserved = list(dict.fromkeys(each.patient_id for each in copy.reservations))
    left_out = [each for each in copy.patients if not each.evaluable]

    def explained(patients: list[PatientRecord]) -> list[str]:
        return [f"{each.patient_id} ({why.get(each.patient_id) or 'no reason is shown'})" for each in patients]

    return [
        Stage("Reserved", reserved),
        Stage("Reserved, and not enrolled", [name for name in reserved if name not in on_record]),
        Stage("Enrolled", [each.patient_id for each in copy.patients if each.randomization_number]),
        Stage(
            "Recorded without being enrolled",
            [each.patient_id for each in copy.patients if not each.randomization_number],
        ),
        Stage("Given a wrong dose", [each.patient_id for each in copy.patients if _had_wrong_dose(copy, each)]),
        Stage("Cancelled before any dose", explained([each for each in left_out if each.cancelled])),
        Stage("Not evaluable", explained([each for each in left_out if not each.cancelled])),
        Stage(
            "Left out after part of a dose, with no DLT",
            [each.patient_id for each in copy.patients if each.evaluable and not is_counted(copy, each)],
        ),
        Stage("Evaluable", [each.patient_id for each in copy.patients if is_counted(copy, each)]),
    ]


def responses(copy: Export) -> list[Responses]:
    rows = []
    for arm in sorted(copy.decision.arms, key=lambda each: each.level):
        there = [each for each in copy.patients if is_counted(copy, each) and each.arm == arm.arm]
        final = [each.final_efficacy(copy.trial, copy.decision.decided_at) for each in there if each.efficacy_evaluable]
        seen = [float(efficacy) for efficacy in final if efficacy is not None]
        if there:
            rows.append(Responses(arm.label, len(there), len(seen), sum(seen)))
    return rows


def is_counted(copy: Export, patient: PatientRecord) -> bool:
    """Part of a dose with no DLT leaves a patient evaluable on record, but out of the design's counts."""
    design = copy.trial.design
    had_part = had_part_of_a_dose(design, patient.as_patient()) if design else patient.incomplete_dose
    return patient.evaluable and not (had_part and patient.toxicity is False)


def _had_wrong_dose(copy: Export, patient: PatientRecord) -> bool:
    if copy.trial.design is None or patient.assigned_arm is None:
        return False
    return had_wrong_dose(copy.trial.design, patient.as_patient(), Enrollment(patient.assigned_arm, None))


def _why_left_out(copy: Export) -> dict[str | None, str | None]:
    """The reason given when each patient was last left out."""
    why = {}
    for entry in copy.audit:
        old, new = (each if isinstance(each, dict) else {} for each in (entry.old, entry.new))
        if new.get("evaluable") is False and (old.get("evaluable") is not False or entry.action == "patient_cancelled"):
            why[entry.subject] = entry.reason
    return why
