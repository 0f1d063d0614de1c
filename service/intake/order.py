"""The order in which a file's new patients are taken. Looks follow it, so a wrong one could close a dose."""

from decision_engines import Patient
from decision_engines.decision import Reason
from service.intake.sheet import unreadable


def in_order_treated(patients: list[Patient]) -> tuple[list[Patient], list[Reason]]:
    """By cohort if all have one, or else by date if all have one, or else as listed. A change is reported."""
    has_dates = all(each.started_at for each in patients)
    ordered, by = patients, "start date"
    if all(each.cohort for each in patients):
        if not _cohorts_ascend(patients):
            ordered = sorted(patients, key=lambda each: (each.cohort, each.started_at if has_dates else None))
            by = "cohort"
    elif has_dates:
        ordered = sorted(patients, key=lambda each: str(each.started_at))
    if not _cohorts_ascend(ordered):
        raise unreadable("its cohorts are out of order, and some patients have none; give each one's cohort.")
    message = f"The new patients were taken in order of {by}, not as listed."
    return ordered, [] if ordered == patients else [Reason(code="reordered", message=message)]


def _cohorts_ascend(patients: list[Patient]) -> bool:
    """Within each track, since two tracks' cohorts may overlap in time."""
    tracks = (
        [each.cohort for each in patients if each.cohort and each.track == track]
        for track in {each.track for each in patients}
    )
    return all(cohorts == sorted(cohorts) for cohorts in tracks)
