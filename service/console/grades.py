"""The committee's table of adverse events: each patient's worst grade, by term and dose."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from decision_engines.trial.adverse_events import AdverseEvent, fold_term
from service.conduct.views import EventRecord, PatientRecord, Trial


@dataclass(frozen=True)
class Row:
    term: str
    dose: str
    dosed: int
    by_grade: Counter[int | None]
    """The patients, by their worst grade. None has those with no grade yet."""
    related: int
    """Those of them with such an event that may be related."""

    @property
    def ungraded(self) -> int:
        return self.by_grade[None]


def tabulate(
    trial: Trial, patients: Sequence[PatientRecord], events: Sequence[EventRecord], now: datetime
) -> list[Row]:
    """It reads only what its reader was given. So a blinded one, whose patients have no arm, gets one row a term."""
    records, terms = {patient.patient_id: patient for patient in patients}, dict[str, str]()
    cells = defaultdict[tuple[str, int | None], dict[str, list[EventRecord]]](dict)
    for event in events:
        patient, counted = records[event.patient_id], AdverseEvent(**event.model_dump(exclude={"version"}))
        if not event.withdrawn and not counted.is_before(patient.started_at):
            terms.setdefault(fold_term(event.term), event.term)
            cells[fold_term(event.term), patient.arm].setdefault(event.patient_id, []).append(event)
    with_events = {name for cell in cells.values() for name in cell}
    dosed = Counter(
        each.arm for each in patients if each.patient_id in with_events or not each.as_patient().is_undosed(now)
    )
    design = trial.design
    return [
        Row(
            terms[term],
            design.dose(arm).label if design and arm is not None else "All arms",
            dosed[arm],
            Counter(max(event.grade or 0 for event in own) or None for own in cells[term, arm].values()),
            sum(any(event.related is not False for event in own) for own in cells[term, arm].values()),
        )
        for term, arm in sorted(cells, key=lambda cell: (cell[0], design.ladder.level(cell[1] or 0) if design else 0))
    ]
