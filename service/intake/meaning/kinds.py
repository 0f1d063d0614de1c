"""Telling a patient log from an adverse-event log, since either may be sent for the other."""

from collections.abc import Collection

from decision_engines.trial.stopping_rules import CountRule
from service.intake.event_headers import find_event_field
from service.intake.headers import claim
from service.intake.meaning.context import Context
from service.intake.meaning.identity import id_of

EVENT_LOG = (
    "it is an adverse-event log, with a row for each event, and no patient log. Send it as adverse events, to "
    "events/imports. To take each patient's toxicity from it, map toxicity."
)
PATIENT_LOG = "it is a patient log, with doses or outcomes, and no adverse-event log. Send it as patients, to imports."


def is_an_event_log(context: Context, fields_read: Collection[str]) -> bool:
    """A patient log may name an event beside each toxicity, and an adverse-event log may have a dose."""
    fields = {column: find_event_field(context.sheet.title(column)) for column in context.sheet.columns}
    terms = [column for column, field in fields.items() if field in ("term", "coded_term")]
    is_mapped = "toxicity" in context.mapping.sources() and "toxicity" in fields_read
    if is_mapped or not terms or {"grade", "severity"}.isdisjoint(fields.values()):
        return False
    if {"toxicity", "efficacy"}.isdisjoint(fields_read):
        return set(fields_read) <= {"started_at", "site", "cohort"} or _all_name_an_event(context, terms)
    # With a column for DLTs it serves as a patient log too, unless the trial's rules would then miss its events.
    rules = context.state.stored.procedures.stopping_rules
    counts_events = any(isinstance(rule, CountRule) and rule.events != "toxicity" for rule in rules)
    has_repeats = len({id_of(row, context.id_column) for row in context.sheet.rows}) < len(context.sheet.rows)
    return counts_events and has_repeats and _all_name_an_event(context, terms)


def is_a_patient_log(context: Context, terms: Collection[str]) -> bool:
    """`terms` are the columns that name an event."""
    sheet = context.sheet
    fields = {found.field for column in sheet.columns if (found := claim(sheet.title(column)))}
    has_dose, has_outcome = bool(fields & {"arm", "dose"}), bool(fields & {"toxicity", "efficacy"})
    if not terms:
        return has_dose or has_outcome
    ids = [id_of(row, context.id_column) for row in context.rows_with(context.id_column)]
    return has_dose and has_outcome and len(set(ids)) == len(ids) and not _all_name_an_event(context, terms)


def _all_name_an_event(context: Context, terms: Collection[str]) -> bool:
    return all(not row.cells.keys().isdisjoint(terms) for row in context.rows_with(context.id_column))
