"""Refuse a file that holds several escalations, such as two schedules, since their patients would be pooled by dose."""

from collections import defaultdict
from collections.abc import Sequence

from decision_engines import Patient
from service.intake.meaning import hints
from service.intake.meaning.context import Context
from service.intake.meaning.identity import id_of
from service.intake.sheet import fault_in
from service.intake.vocabulary import plain_text

_CAUSE = (
    "it divides the patients into groups that share a dose, so the file may hold several schedules, arms or "
    "protocols; send only this trial's rows, or ignore it."
)


def refuse_mixtures(context: Context, columns: list[str], patients: list[Patient]) -> None:
    """Add a fault for the first of these columns that sets one escalation apart from another."""
    # Backfill and expansion return to earlier doses by design.
    escalating = [patient for patient in patients if patient.track == patients[0].track]

    def list_labels(column: str) -> list[str]:
        cells = {id_of(row, context.id_column): row.cells[column] for row in context.rows_with(column)}
        return [plain_text(cells.get(patient.patient_id, "")) for patient in escalating]

    headings = {column: hints.spell_out(context.sheet.title(column)) for column in context.sheet.columns}
    sites = list_labels(next((column for column, heading in headings.items() if hints.PLACE.search(heading)), ""))
    doses = [patient.arm for patient in escalating]
    for column in columns:
        if 4 * len(context.rows_with(column)) < len(doses):
            continue
        labels = list_labels(column)
        # A log that is sorted by site also starts again from the lowest dose.
        is_by_site = len(set(zip(sites, labels, strict=True))) == len(set(sites))
        if _names_groups(headings[column], labels, doses) or (
            not is_by_site and _starts_again(context, headings[column], labels, escalating)
        ):
            context.faults.append(fault_in(column, _CAUSE))
            return


def _names_groups(heading: str, labels: list[str], doses: list[int]) -> bool:
    """Say whether the values, such as QD and BID, or the heading, such as Protocol, name groups that share a dose."""
    regimens = [" ".join(hints.REGIMEN.findall(label)) for label in labels]
    are_regimens = list(map(bool, regimens)) == list(map(bool, labels))
    is_about_something_else = hints.BACKGROUND.search(heading) or hints.COMMENTS.search(heading)
    if are_regimens and not is_about_something_else and _group_doses([regimen or None for regimen in regimens], doses):
        return True
    # OpenClinica writes the site's id after the protocol's.
    names = [label.partition(" - ")[0] or None for label in labels]
    return bool(hints.DIVISION.fullmatch(heading)) and any(len(set(group)) > 1 for group in _group_doses(names, doses))


def _starts_again(context: Context, heading: str, labels: list[str], patients: list[Patient]) -> bool:
    """Say whether the dose falls somewhere in the file, though each label's doses only rise, from one start."""

    def find_fall(doses: list[int]) -> int | None:
        is_above = context.state.design.ladder.is_above
        return next((place for place in range(1, len(doses)) if is_above(doses[place - 1], doses[place])), None)

    doses = [patient.arm for patient in patients]
    groups, fall = _group_doses(labels, doses), find_fall(doses)
    if fall is None or hints.PLACE.search(heading) or all(len(set(group)) == 1 for group in groups):
        return False
    # A column such as sex may fit by chance, so it counts only if no toxicity explains the fall.
    if hints.BACKGROUND.search(heading) and any(patient.toxicity for patient in patients[:fall]):
        return False
    return all(len(group) > 1 and group[0] == doses[0] and find_fall(group) is None for group in groups)


def _group_doses(labels: Sequence[str | None], doses: list[int]) -> list[list[int]]:
    """Return each label's doses in the order listed, or nothing unless two labels share a dose."""
    groups = defaultdict(list)
    for label, dose in zip(labels, doses, strict=True):
        if label is not None:
            groups[label].append(dose)
    distinct = [dose for group in groups.values() for dose in set(group)]
    return list(groups.values()) if len(distinct) > len(set(distinct)) else []
