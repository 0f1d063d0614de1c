"""Columns that hold no field, but may say that a patient should not count."""

import re
from collections.abc import Collection, Iterator

from decision_engines import Patient
from decision_engines.trial.decision import caution
from decision_engines.trial.errors import show
from decision_engines.trial.wording import listing
from service.intake.headers import Standing, claim, words
from service.intake.meaning import answers
from service.intake.meaning.context import Context
from service.intake.meaning.entries import Entry
from service.intake.meaning.identity import id_of
from service.intake.sheet import MAX_TEXT, Cell, Row, as_text, fault_at, folded

_WHO = r"((patient|subject|participant) )?"
_YES_OR_NO = r"( y ?n| yes no)?"
_LEFT_OUT = re.compile(rf"{_WHO}(replaced|excluded( from( the)? analysis)?|ne){_YES_OR_NO}")
_COUNTED = re.compile(rf"((included )?in )?(the )?(dose determining (analysis )?(set|population)|dds){_YES_OR_NO}")
_DOSED = re.compile(rf"{_WHO}(dosed|treated|received (study )?(drug|treatment)|(study )?drug received){_YES_OR_NO}")
_STATUS = re.compile(rf"{_WHO}(study )?(status|disposition)")
_NOTES = re.compile(r"\b(comments?|notes?|remarks?|status|disposition)\b")
_MENTION = re.compile(r"\b(not|non|in|un)[ -]?(dlt[ -])?evaluable\b(?! for (resp|effic|recist|pk))")


def heed(context: Context, entries: dict[str, Entry], patients: list[Patient], used: Collection[str]) -> None:
    """A "no toxicity" that should not count makes a dose look safer, so that is refused. The rest is warned of."""
    counted = {each.patient_id: each for each in patients if each.evaluable and each.toxicity is not True}
    for column in context.sheet.columns:
        title = context.sheet.title(column)
        holds_a_field = (its := claim(title)) is not None and its.standing is not Standing.DOUBTFUL
        if column in used or holds_a_field or {"efficacy", "other"} & set(words(title)):
            continue
        doubted = []
        for row, is_plain in _objections(context, column, " ".join(re.findall(r"[^\W_]+", folded(title[:MAX_TEXT])))):
            name = id_of(row, context.id_column)
            if name not in counted or "evaluable" in entries[name].fields:
                continue
            if is_plain and entries[name].fields.get("toxicity") is False:
                cause = "so this patient may not count. Say whether they do in a column Evaluable, or ignore this one."
                context.faults.append(fault_at(row, column, f"got {show(as_text(row.cells[column]))}, {cause}"))
            else:
                doubted.append(name)
        if doubted := list(dict.fromkeys(doubted)):
            message = (
                f"{column} suggests that these were not treated or not evaluable, but they count: {listing(doubted)}."
            )
            context.warnings.append(caution("patient_may_not_count", message, value=len(doubted)))


def _objections(context: Context, column: str, name: str) -> Iterator[tuple[Row, bool]]:
    """Each row that has one, and whether it is plain."""
    is_left_out, is_counted = _LEFT_OUT.fullmatch(name), _COUNTED.fullmatch(name) or _DOSED.fullmatch(name)
    if is_left_out or is_counted:
        against = bool(is_left_out)
        yield from ((row, True) for row in context.rows_with(column) if answers.answer(row.cells[column]) is against)
    elif _NOTES.search(name):
        rows = (row for row in context.rows_with(column) if _is_objection(row.cells[column]))
        yield from ((row, bool(_STATUS.fullmatch(name))) for row in rows)


def _is_objection(cell: Cell) -> bool:
    text = folded(cell)[:MAX_TEXT]
    return text in ("ne", "replaced") or bool(_MENTION.search(text))
