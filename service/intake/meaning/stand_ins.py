"""A heading that leaves doubt is read if the trial needs its field, no other column has it, and the values fit."""

import re
from collections import Counter
from collections.abc import Collection

from service.intake.headers import GROUP, LATER_CYCLE, Claim, Standing, claim, guess_field, unit_of, words
from service.intake.mapping import DRUGS, Source
from service.intake.meaning import answers, doses, hints, schedules
from service.intake.meaning.columns import Candidate
from service.intake.meaning.context import Context
from service.intake.meaning.parsing import Parser
from service.intake.sheet import folded
from service.intake.vocabulary import UNKNOWN, plain_text

_NEUTRAL = {UNKNOWN, "filler", "answer", "person", "judged", "treatment"}
_MAY_STAND_BESIDE = {
    "dose": {*GROUP, "start", "day_one", "number"},
    "toxicity": {"dlt", "toxicity", "dose", "any", "start"},
    "evaluable": {"evaluable", "dlt", "toxicity", "period"},
    "efficacy": {"efficacy", "complete", "organ"},
    "started_at": {"start", "day_one", "date", "dose"},
}
_MOST_GUESSES = 50
_PARTICIPLE = re.compile(r"\b[a-z]{3,}ed\b")


def guess(context: Context, found: list[Candidate], withheld: Collection[str]) -> dict[str, str]:
    """Return, by their headings alone, the columns that may hold a field which the trial needs and no other gives."""
    held = {each.claim.field for each in found if each.claim.standing is not Standing.DOUBTFUL}
    held |= {*withheld, *context.mapping.sources()}
    held |= {"dose"} if held & {"arm", *DRUGS} else set()
    held |= set() if context.state.design.reads_efficacy else {"efficacy"}
    held |= set() if context.needs_starts else {"started_at"}
    free = (each for each in context.sheet.columns if each != context.id_column and not context.mapping.names(each))
    guesses = {each: field for each in free if (field := guess_field(context.sheet.title(each))) and field not in held}
    return guesses if len(guesses) <= _MOST_GUESSES else {}


def settle(context: Context, found: list[Candidate], guesses: dict[str, str]) -> list[Candidate]:
    """Return a sure candidate for each guess that the column's values bear out."""
    settled = []
    for column, field in guesses.items():
        title, source = context.sheet.title(column), Source.model_construct(field=column)
        its = claim(title)
        parser = Parser("arm" if its and its.field == "arm" else field, source, context)
        others = {each.source.field for each in found if each.claim.field == field} - {column}
        if field in ("toxicity", "evaluable"):  # "Any toxicity" is no rival of a DLT, but "Late DLT" is
            others = {each for each in others if "dlt" in words(context.sheet.title(each))}
        if _holds_doses(context, parser) if field == "dose" else not others and _holds_it(context, parser):
            settled.append(Candidate(source, Claim(parser.name, Standing.QUALIFIED)))
    return settled


def _has_only_neutral_words(parser: Parser, field: str) -> bool:
    """A word that is not known may be a drug's or a score's name. But "DLT avoided" and "Lack of efficacy" turn it."""
    heading = re.sub(r"\btotal\b", "", hints.spell_out(parser.title))
    is_turned = any(UNKNOWN in words(word) for word in _PARTICIPLE.findall(heading)) or hints.TURNS.search(heading)
    is_later = field != "efficacy" and LATER_CYCLE.search(heading)
    return not (is_turned or is_later) and set(words(heading)) <= _NEUTRAL | _MAY_STAND_BESIDE[field]


def _holds_doses(context: Context, parser: Parser) -> bool:
    said, (good, bad) = set(words(parser.title)), parser.tally
    cells = [
        cell for cell in context.cells(parser.column) if parser.attempt(cell) != 0 and not answers.is_pending(cell)
    ]
    # A "Dose group" of 2 may be a level or a cohort, but one of 20 mg or of DL2 is a dose.
    are_labelled = all(doses.has_an_amount(cell) or re.match(r"dl|(dose )?level", folded(cell)) for cell in cells)
    if good and are_labelled and said <= GROUP and "dose" in said:
        return True
    without_drug = claim(doses.DRUG.sub("", folded(parser.title)))
    if good and not bad and without_drug and without_drug.standing is not Standing.DOUBTFUL:
        return without_drug.field in ("arm", "dose") or are_labelled
    is_named = are_labelled or unit_of(parser.title) or ("dose" in said and not said & {"group", "cohort", "number"})
    # One amount for everyone may be that of another medicine.
    varies = len({parser.attempt(cell) for cell in cells}) > 1
    is_sound = is_named and varies and not bad and _has_only_neutral_words(parser, "dose")
    return bool(is_sound) and schedules.fits_the_trial(context, parser.column, parser.read)


def _holds_it(context: Context, parser: Parser) -> bool:
    heading, said = hints.spell_out(parser.title), set(words(parser.title))
    cells = [row.cells[parser.column] for row in context.rows_with(parser.column)]
    counts = Counter(map(parser.attempt, cells))
    if parser.name == "toxicity" and said <= {"dlt", "toxicity", "period", "filler"}:
        # A yes under "DLT assessment" may mean only that it was done, but "No DLT" leaves no doubt.
        answered = [cell for cell in cells if answers.answer(cell, "toxicity") is not None]
        return bool(counts[False]) and all("dlt" in plain_text(cell) for cell in answered)
    if not parser.tally[0] or parser.tally[1] or not _has_only_neutral_words(parser, parser.name):
        return False
    if parser.name == "started_at":
        names_the_treatment = said & {"treatment", "dose", "day_one"} or doses.DRUG.search(folded(parser.title))
        is_the_first = (said & {"start", "day_one"} or "infusion" in heading) and not hints.OTHER_DAY.search(heading)
        return bool(is_the_first and (names_the_treatment or hints.THERAPY.search(heading)))
    if parser.name == "evaluable":
        return "dlt" in said and not hints.OTHER_ANALYSIS.search(heading) and counts[True] > counts[False]
    if any(hint.search(heading) for hint in (hints.COUNTED, hints.LEFT_OUT, hints.SEEN_THROUGH, hints.TASK)):
        return False
    if parser.name == "toxicity":  # a column that says the opposite, such as "DLT-frei", is mostly yes
        return "dlt" in said and 0 < counts[True] < counts[False]
    return len(counts.keys() - {None}) > 2 if parser.is_scored else bool(counts[True] and counts[False])
