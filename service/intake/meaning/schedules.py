"""What stands around a dose's amount, such as BID or the protocol's own level, and when it changes nothing."""

import re
from collections.abc import Callable, Collection

from service.intake.headers import UNIT
from service.intake.meaning.context import Context
from service.intake.meaning.doses import LEVEL_WORD, POWER, has_an_amount
from service.intake.meaning.identity import id_of
from service.intake.sheet import Cell, folded

_PER_TIME = re.compile(r"(?: ?/ ?| per |_)(d|day|week|wk|dose|j|jour|tag|d[ií]a|die|\d+ ?(?:h|#|fx))(?!\w)")
_DAILY = re.compile(r"per (d|day|j|jour|tag|d[ií]a|die)|[qo]d|(once )?daily")
_WORDED = re.compile(
    rf"(?:(?:cohort|group) ?\d+\b\W+|(?P<level>.*?))(?P<before>(?<![\w-])(?!{LEVEL_WORD}(?![a-z]))[a-z][\w-]{{3,}} )?"
    rf"(?P<amount>\d[\d.,]*(?:{POWER})? ?{UNIT.pattern}|^placebo)(?P<after>.*?)"
    r"(?P<end> ?\((?:dl|(?:dose )?level)[^()]*\))?"
)
_LEVEL_NUMBER = re.compile(rf"(?:{LEVEL_WORD} ?)?(?P<number>[-+]?\d\d?)")
_CHANGES_THE_DOSE = re.compile(r"^[^+]*(kg|kilo|\bm\W?2|\bsq|\blb|body|bsa)|placebo|pbo")


def split(cell: Cell) -> tuple[Cell, str]:
    """Return "DL2 (20 mg)" and "bid" for "DL2 (20 mg BID)". Words that make it another dose are left in place."""
    found = _WORDED.fullmatch(_PER_TIME.sub(r", per \1", folded(cell)))
    if found is None:
        return cell, ""
    level, after = found["level"] or "", found["after"].strip(" ,()")
    wording = f"{found['before'] or ''}{'daily' if _DAILY.fullmatch(after) else after}"
    # Only a partner, as in "+ pembrolizumab 200 mg", may have an amount of its own.
    if _CHANGES_THE_DOSE.search(wording) or (has_an_amount(after) and not re.match(r"\+ ?[a-z]", after)):
        return cell, ""
    return f"{level}{found['amount']}{')' * ('(' in level)}{found['end'] or ''}", wording


def split_unit(unit: str) -> tuple[str, str]:
    bare, wording = split(f"1 {unit}")
    return folded(bare).removeprefix("1").strip(), wording


def is_one_schedule(cells: Collection[Cell], units: Collection[str]) -> bool:
    """Say whether there are such words, the same for every amount, and neither a heading nor the design has others."""
    in_cells = {wording for amount, wording in map(split, cells) if wording or amount != "placebo"}
    stated = {*in_cells, *(split_unit(unit)[1] for unit in units)} - {""}
    has_cohorts = any(folded(cell).startswith(("cohort", "group")) for cell in cells)
    return len(in_cells) == 1 and (len(stated) == 1 or (has_cohorts and not stated))


def fits_the_trial(context: Context, column: str, read_arm: Callable[[Cell], object]) -> bool:
    """Say whether a column agrees with the doses on record, or, with none on record, begins at the starting dose.

    Half or double of each dose may be on the list too, but it cannot pass this test.
    """
    design, known = context.state.design, context.known
    if design.grid or design.dose_labels:  # the other words may give the second drug's dose, or tell levels apart
        return False
    try:
        read = [(id_of(row, context.id_column), read_arm(row.cells[column])) for row in context.rows_with(column)]
    except ValueError:
        return False
    arms = [(name, arm) for name, arm in read if arm]  # placebo is placebo on any schedule
    if known or context.has_hidden_patients:
        return {known[name].arm == arm for name, arm in arms if name in known} == {True}
    start = _find_start(context)
    is_lowest = not any(design.ladder.is_above(start, arm) for arm in design.arms if arm)
    return start in [arm for _, arm in (arms if is_lowest else arms[:1])]


def counts_from_the_start(context: Context, levels: Collection[tuple[Cell, object]]) -> bool:
    """Say whether these levels, each with its amount's arm, call the starting dose 1 or 0, unlike the design."""
    ladder, start = list[object](context.state.design.ladder.arms), _find_start(context)
    found = [(_LEVEL_NUMBER.fullmatch(folded(level).replace("−", "-")), arm) for level, arm in levels]
    if not all(level and arm in ladder for level, arm in found):
        return False
    numbered = [(int(level["number"]), arm) for level, arm in found if level]
    steps = [(number, ladder.index(arm) - ladder.index(start)) for number, arm in numbered]
    is_in_step = {number - step for number, step in steps} in ({0}, {1})
    skips_zero = all(number == step + (step >= 0) for number, step in steps)
    return (is_in_step or skips_zero) and any(number != arm for number, arm in numbered)


def _find_start(context: Context) -> int:
    """A randomized design opens with every dose, and so with the lowest."""
    return context.state.engine.placer.start_arm or next(arm for arm in context.state.design.ladder.arms if arm)
