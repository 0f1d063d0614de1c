"""The order in which a file's new patients are taken. Looks follow it, so a wrong one could give a wrong dose."""

from collections import Counter
from collections.abc import Collection

from decision_engines import Patient
from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import show
from decision_engines.trial.patients import BACKFILL
from service.intake.meaning import values
from service.intake.sheet import MAX_TEXT, ORDER, Fault, InvalidFileError, Row, as_text, folded, unreadable

_FIX = f"Number the cohorts in the order treated, or drop that column, or give the order in a column {ORDER}."


def in_order_treated(
    patients: list[Patient], rows: dict[str, Row], columns: Collection[str], cohort_size: int | None
) -> tuple[list[Patient], list[Reason]]:
    """Those whose place the file states, as our exports do, and then the others. A change is reported."""
    column = next((each for each in columns if folded(each).replace(" ", "_") == ORDER), "")
    places = {name: _place(row, column) for name, row in rows.items() if column and column in row.cells}
    stated = sorted((each for each in patients if each.patient_id in places), key=lambda each: places[each.patient_id])
    ordered = stated + _inferred([each for each in patients if each.patient_id not in places], cohort_size)
    message = f"The new patients were taken by {ORDER}, start date or cohort, and not as listed."
    return ordered, [] if ordered == patients else [Reason(code="reordered", message=message)]


def _place(row: Row, column: str) -> int:
    text = as_text(row.cells[column])
    try:
        return values.whole_number(text if len(text) <= MAX_TEXT else "")
    except ValueError as error:
        fault = Fault(f"{row.place}, column {column}", f"got {show(text)}; {error}", row.number, column)
        raise InvalidFileError([fault]) from None


def _inferred(patients: list[Patient], cohort_size: int | None) -> list[Patient]:
    """By date if all have one; or else as listed, unless cohorts that look whole say otherwise."""
    has_dates = all(each.started_at for each in patients)
    if has_dates:
        patients = sorted(patients, key=lambda each: (each.started_at, (each.cohort or 0) if cohort_size else 0))
    if cohort_size is None or (late := _first_out_of_order(patients)) is None:
        return patients
    # A larger one may be a dose level that was returned to, and no cohort at all.
    sizes = Counter(each.cohort for each in patients if each.evaluable)
    if has_dates or not all(each.cohort for each in patients) or max(sizes.values(), default=0) > cohort_size:
        how = "began" if has_dates else "is listed"
        raise unreadable(f"{show(late.patient_id)}, of cohort {late.cohort}, {how} after a later cohort. {_FIX}")
    return sorted(patients, key=lambda each: each.cohort or 0)


def _first_out_of_order(patients: list[Patient]) -> Patient | None:
    """Within a track, since two tracks' cohorts may overlap in time."""
    latest: dict[str | None, int] = {}
    for patient in patients:
        if patient.cohort is not None and patient.track != BACKFILL:
            if patient.cohort < latest.get(patient.track, 0):
                return patient
            latest[patient.track] = patient.cohort
    return None
