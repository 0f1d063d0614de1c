"""Match a sheet's columns to a patient's fields: by the mapping, or else by their headers and their values."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from decision_engines.trial.decision import Reason, caution
from service.intake.headers import Claim, Standing, claim, notes, words
from service.intake.mapping import DRUGS, FIELDS, Source
from service.intake.meaning import named, pairs, schedules
from service.intake.meaning.context import Context
from service.intake.meaning.parsing import Parser
from service.intake.sheet import ORDER, Fault, as_text, fault_in, folded, unreadable

_MOST_SOURCES = 50
_LOOKALIKES = {"toxicity": r"tox|dlt", "efficacy": r"effic|respons(?!ib)|responde"}


@dataclass(frozen=True)
class Candidate:
    source: Source
    claim: Claim
    is_mapped: bool = False


@dataclass
class Columns:
    read: list[Parser] = field(default_factory=list)
    """Two of one field must agree."""
    rivals: list[tuple[Parser, Claim]] = field(default_factory=list)
    """Not read, but they could hold a field, and so are compared with it."""


def could_hold(name: str, title: str) -> bool:
    found = claim(title)
    if found is not None:
        return found.field == name
    said = set(words(title))
    is_alike = name in _LOOKALIKES and (re.search(_LOOKALIKES[name], folded(title)) or name in said)
    return bool(is_alike) and ("other" not in said or "other" in words(notes(title)))


def candidates(context: Context, withheld: Collection[str], strict: bool) -> list[Candidate]:
    """By headers alone. `withheld` fields have none. With `strict`, only mapped ones count, and all must be there."""
    sheet, sources, found = context.sheet, context.mapping.sources(), []
    mapped = {context.id_column, *(column for source in sources.values() for column in context.named(source.field))}
    mapped |= {
        column for each in sources.values() if each.final_when for column in context.named(each.final_when.field)
    }
    claims = [
        (column, each) for column in sheet.columns if column not in mapped and (each := claim(sheet.title(column)))
    ]
    if not context.is_blind and not strict:
        drugs = pairs.find_columns(context, [column for column in sheet.columns if column not in mapped])
        claims = [*(each for each in claims if each[0] not in drugs), *((each, Claim(drugs[each])) for each in drugs)]
    claims += _claim_by_name(context, [column for column in sheet.columns if column not in mapped])
    for name in (each for each in (*FIELDS, *named.list_names(context.state)) if each not in withheld):
        source = sources.get(name)
        columns = context.named(source.field) if source else []
        own = [Candidate(source.model_copy(update={"field": each}), Claim(name), True) for each in columns if source]
        if source and not columns and strict:
            context.faults.append(Fault(source.field, "it is mapped, but missing; check the token's export rights."))
        elif source and not columns:
            message = f"The mapping looks for {name} in {source.field}, which this file does not have."
            # Our own export has every field, under its own name.
            warn = Reason if ORDER in sheet.columns else caution
            context.warnings.append(warn(code="mapped_column_missing", message=message))
        if not strict:
            own += [
                Candidate(Source.model_construct(field=column), each) for column, each in claims if each.field == name
            ]
        if sum(each.claim.standing is not Standing.DOUBTFUL for each in own) > _MOST_SOURCES:
            raise unreadable(f"over {_MOST_SOURCES} columns hold {name}; keep one.", "limit_exceeded")
        found += own
    return found


def _claim_by_name(context: Context, columns: list[str]) -> list[tuple[str, Claim]]:
    """A column may be headed by a measure's or a factor's name alone. But "Age" in years gives no stratum."""
    factors, found = context.state.design.factors, {}
    for name in named.list_names(context.state):
        field, _, own = name.partition(".")
        for column in set(context.named(own)).intersection(columns):
            if field != "strata" or any(named.match_levels(cell, factors[own]) for cell in context.cells(column)):
                found[column, name] = Claim(name)
    given = {name for _, name in found} | {*context.sheet.columns, *context.mapping.sources()}
    has_strata = all(f"strata.{factor}" in given for factor in factors)
    return [(column, its) for (column, name), its in sorted(found.items()) if has_strata or "strata." not in name]


def choose(context: Context, found: list[Candidate]) -> Columns:
    chosen = Columns()
    for each in (each for each in found if each.claim.field in DRUGS):
        if context.state.design.grid is None:
            context.faults.append(fault_in(each.source.field, "it is mapped to one of two drugs; map it to dose."))
        else:
            chosen.read.append(pairs.DrugParser(each.claim.field, each.source, context))
    for name in (each for each in (*FIELDS, *named.list_names(context.state)) if each not in ("dose", *DRUGS)):
        own = [each for each in found if each.claim.field in (("arm", "dose") if name == "arm" else (name,))]
        parsers = {Parser(each.claim.field, each.source, context): each for each in own}
        mapped = {each.claim.field for each in own if each.is_mapped}
        # A mapped level is still set against a plain amount, and the other way round.
        eligible = {
            parser: each
            for parser, each in parsers.items()
            if each.is_mapped
            or not mapped
            or (each.claim.field not in mapped and each.claim.standing is Standing.PLAIN)
        }
        read = _best(context, eligible)
        for level in [each for each in read if not parsers[each].is_mapped and _is_renumbered(context, each, read)]:
            context.set_aside[level.column] = "it counts the levels from the starting dose, so the amounts were read"
            read.remove(level)
            del parsers[level]
        if name in ("cohort", "track", "site"):
            # A site's name and its number differ, and neither is wrong.
            chosen.read += read if name != "site" else read[:1]
        else:
            chosen.read += read
            chosen.rivals += [(parser, each.claim) for parser, each in parsers.items() if parser not in read]
    return chosen


def _best(context: Context, parsers: dict[Parser, Candidate]) -> list[Parser]:
    sure = [parser for parser, each in parsers.items() if each.claim.standing is not Standing.DOUBTFUL]
    if len(sure) < 2:
        return sure
    sure = [each for each in sure if not (each.is_coded and each.tally[1])] or sure
    sure = [each for each in sure if not parsers[each].claim.is_broad] or sure
    fitting = [each for each in sure if each.tally[0]]
    if fitting:
        sure = [
            each
            for each in sure
            if parsers[each].is_mapped or not _holds_something_else(each, parsers[each], fitting, context)
        ]
    plain = [each for each in sure if parsers[each].claim.standing is Standing.PLAIN]
    return plain if any(any(each.tally) for each in plain) else sure


def _is_renumbered(context: Context, level: Parser, read: list[Parser]) -> bool:
    """A protocol with a level -1 calls the design's second dose level 1. The amounts beside the levels show that."""
    dose = next((each for each in read if each.name == "dose"), None)
    if level.name != "arm" or dose is None:
        return False
    rows = context.rows_with(level.column)
    pairs = {(row.cells[level.column], dose.attempt(row.cells.get(dose.column, ""))) for row in rows}
    return schedules.counts_from_the_start(context, pairs) and schedules.fits_the_trial(context, dose.column, dose.read)


def _holds_something_else(parser: Parser, candidate: Candidate, fitting: list[Parser], context: Context) -> bool:
    """As an "Arm" of A and B does beside a dose level, or a "DLT" in words beside one of yes and no."""
    good, bad = parser.tally
    if good or not bad:
        return False
    has_numbers = any(re.match(r"\d", as_text(cell)) for cell in context.cells(parser.column))
    if parser.field != "arm" or not has_numbers or candidate.claim.standing is not Standing.PLAIN:
        return True
    # The milligrams that a dose in mg/m2 came to. But "Arm" alone may be the study's arm, and settles nothing.
    return bool(parser.unit_problems) and any("arm" not in words(each.title) for each in fitting)


def account_for_the_rest(context: Context, chosen: Columns, used: set[str]) -> None:
    """An outcome that is in the file must not go unread unnoticed."""
    sheet, design = context.sheet, context.state.design
    unused = [column for column in sheet.columns if column not in used]
    held = {each.name for each in chosen.read}
    for column in (each for each in unused if each.startswith("measures.") and context.rows_with(each)):
        if column not in named.list_names(context.state):
            cause = "no stopping rule names this measure; correct the header, add the rule, or ignore the column."
            context.faults.append(fault_in(column, cause))
    for name in ("toxicity", "efficacy") if design.reads_efficacy else ("toxicity",):
        alike = [column for column in unused if could_hold(name, sheet.title(column))]
        if alike and name not in held and name not in context.mapping.sources():
            cause = f"it may hold {name}, but its header leaves doubt; rename it {name}, map it, or ignore it."
            context.faults.append(fault_in(alike[0], cause))


def warn_of_events(context: Context, chosen: Columns, events: set[str]) -> None:
    for parser in chosen.read:
        event = parser.source.event
        if event and folded(event) not in events and context.rows_with(parser.column):
            message = f"{parser.column} has values, but none was read: nobody has the event {event} yet."
            context.warnings.append(caution("event_not_found", message))
