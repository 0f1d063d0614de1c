"""A row in a protocol's words."""

from decision_engines.designs.rule_table.fields import TableFields
from decision_engines.designs.rule_table.rows import Row, Span
from decision_engines.trial import wording


def write_span(span: Span) -> str:
    least, most = (span, span) if isinstance(span, int) else span
    if most is None:
        return f"{least} or more"
    return str(least) if most == least else f"{least} {'or' if most == least + 1 else 'to'} {most}"


def write_condition(design: TableFields, row: Row) -> str:
    events, patients = write_span(row.events), write_span(row.patients)
    where = "at a dose" if design.counts == "dose" else "in the latest cohort"
    return f"{events} {design.event}{'s' * (events != '1')} in {patients} patient{'s' * (patients != '1')} {where}"


def write_action(design: TableFields, row: Row) -> str:
    """It completes "With such counts, ...", and leaves out what happens if the action is not possible."""
    if row.moves and row.chance:
        return f"go {row.then} one level with a chance of {wording.limit(row.chance)}, and otherwise stay"
    return f"go {row.then} one level" if row.moves else _write_plain_action(design, row, row.then)


def write_otherwise(design: TableFields, row: Row) -> str:
    return _write_plain_action(design, row, row.otherwise)


def write_rule(design: TableFields, row: Row) -> str:
    rule = f"With {write_condition(design, row)}, {write_action(design, row)}."
    if row.moves:
        return f"{rule} If that level is closed or does not exist, {write_otherwise(design, row)}."
    exceptions = {
        "select_below": " If nobody has had that one, treat a cohort there.",
        "select_above": " If nobody has had that one, stop the trial with no dose.",
    }
    return rule + exceptions.get(row.then, "")


def _write_plain_action(design: TableFields, row: Row, then: str) -> str:
    return {
        "stay": f"treat {row.size or design.cohort_size} more at this dose",
        "close": "close this dose and all above it",
        "select": "end the trial and select this dose",
        "select_below": "close this dose and all above it, and select the dose below",
        "select_above": "end the trial and select the dose above",
        "stop": "stop the trial with no dose",
    }[then]
