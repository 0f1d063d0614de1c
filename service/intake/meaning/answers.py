"""Reading one cell as an outcome: yes or no, a grade, pending, or not evaluable."""

import re
from collections.abc import Iterable

from service.intake.meaning.values import readings
from service.intake.sheet import Cell, folded
from service.intake.vocabulary import plain_text

NOT_EVALUABLE = "not evaluable"

_PENDING = re.compile(
    r"n/?a|n\.a\.?|#n/a|nan|null|unk|unknown|nask|asku|ni|nav|navu|[-–—.?/]+|tb[dca]|n/?d|nk|missing|##user_missing_\d+##"
    r"|pending|awaited|awaiting( \w+)?|on-?going|in progress|too early|in (dlt )?(window|follow-?up)|under observation"
    r"|to be (determined|confirmed|assessed)|not (done|known|available|applicable|assessed)|no data|not yet( \w+)?"
    r"|ausstehend|offen|laufend|unbekannt|k\.a\.|en (cours|attente|curso)|inconnu|pendiente|desconocido|in corso"
)
# What follows may say when the outcome is due, but nothing of what has happened.
_AWAITED = re.compile(
    r"(still |noch )?(pending|tb[dc]|on-?going|too early|offen|en cours|pendente|em andamento|(观察|評価|観察)中"
    r"|(in|within|under|en|em) (the )?(dlt )?(window|period|follow-?up|(observ|evalu|avali|assess)\w+))"
    r"(\W+(the|to|of|on|in|until|ends?|due|d|dlt(?= (w|p|o))|window|period|cycle|day|observation|evaluation|assess"
    r"|[cd]?\d+|c1d\d+|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec))*\)?"
)
_CATEGORY = r"(?:[is]?cr[ih]?|vgpr|i?pr|i?sd)"
_CATEGORIES = re.compile(rf"\b{_CATEGORY}(?:(?: ?[/+,] ?|,? or ){_CATEGORY})+(?= ?[().;]|$)")
_NOT_EVALUABLE = re.compile(
    r"(n[./]?e\.?|(not|non|un|in)[ -]?(dlt[ -])?(evaluable|eval\.?|assessable)|no evaluable|non valutabile"
    r"|nicht (auswertbar|evaluierbar|beurteilbar))( for (dlt|response))?( ?[-–:;,(] ?\w.*)?"
)
_YES = "yes|y|true|t|checked|ja|j|wahr|oui|vrai|si|sim|verdadero|vero|tak|да|是|はい|有|あり|有り|✓|✔"
_NO = "no|n|false|f|unchecked|nein|nee|nej|nei|falsch|non|faux|nao|falso|nie|нет|否|いいえ|无|無|なし|無し"
_ANSWER = re.compile(rf"(?:\d ?[-=:,.(]? ?)?(?:(?P<yes>{_YES})|{_NO})(?:[.)!]| ?\(\d\))?")
_REMARK = re.compile(rf"(?:(?P<yes>{_YES})|{_NO}) ?[-–—:;,(] ?(?P<remark>\w.*)")
_HEDGE = re.compile(
    r"\?|\b(no|not|non|nicht|kein\w*|pas|but|if|or|yet|far|pending|tb[dc]|ne|maybe|possibl\w+|probabl\w+"
    r"|suspect\w*|un\w+|query|review|await\w*|ongoing|outside|after|late|cycle [2-9]|c[2-9]|\w*evaluable|withdr\w+"
    r"|replaced|error|downgraded|retracted|to be|provisional\w*|potential\w*|tentative\w*|prelim\w*|likely|assumed"
    r"|over(ruled|turned)|rejected|reclassified|disputed|discuss\w*|only|none)\b"
)
_OWN_WORDS = {
    "toxicity": (
        "dlt( observed| seen| reported| occurred)?|present",
        r"(no|non|not|not a)[ -](dlts?|toxicity)( observed| seen| reported| occurred)?"
        r"|(keine|pas de|sin) (dlt|tdl)|absent",
    ),
    "efficacy": ("responder|response|responded", r"(no|non)[ -]?(responder|response)"),
    "evaluable": ("evaluable", _NOT_EVALUABLE.pattern),
    "efficacy_evaluable": ("evaluable", _NOT_EVALUABLE.pattern),
}
_GRADE_WORD = r"(?:ctcae )?(?:grade|grado|grad|gr|g)"
_GRADE = re.compile(
    rf"(?:{_GRADE_WORD}\.? ?)?(?P<grade>\d+(?:[.,]0+)?|iv|v|i{{1,3}})(?P<remark>\b ?[-–:=(]? ?[a-z]\D+)?"
)
_RESPONSE = re.compile(r"[iu]?(cr|pr|sd|pd)|vgpr|cri|(complete|partial) response|(stable|progressive) disease")
ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "v": 5, "vi": 6, "vii": 7, "viii": 8, "ix": 9}


def is_pending(cell: Cell) -> bool:
    return bool(_PENDING.fullmatch(plain_text(cell)))


def is_awaited(cell: Cell) -> bool:
    return bool(_AWAITED.fullmatch(plain_text(cell)))


def find_signs(cells: Iterable[Cell]) -> dict[str, bool]:
    """A dash is a no only in a column whose yes is a plus, and which has no other way to say no."""
    texts = {folded(cell) for cell in cells if not is_not_evaluable(cell)}
    signs = {text: "+" in text for text in texts if re.fullmatch(r"\(?[-+−]\)?", text)}
    is_alone = all(is_pending(text) or is_awaited(text) for text in texts - signs.keys())
    return signs if is_alone and len(set(signs.values())) == 2 else {}


def find_responses(heading: str, notes: Iterable[Cell]) -> dict[str, bool]:
    """Return what CR, PR, SD and PD mean, if the file says so once, as in "Responder = CR or PR"."""
    lists = [found for text in (heading, *notes) for found in _CATEGORIES.finditer(plain_text(text))]
    if len(lists) != 1:
        return {}
    opening, listed = lists[0].string[: lists[0].start()], re.findall(_CATEGORY, lists[0][0])
    defines = re.search(
        r"(^|[.;*] ?|objective |overall )(responder|response|efficacy) ?(=|:|is|defined as) ?$", opening
    )
    # With SD, a heading's list may be only that of the codes.
    is_in_heading = lists[0].string == plain_text(heading) and opening.endswith("(") and "sd" not in listed
    if "cr" in listed and (defines or is_in_heading):
        return dict.fromkeys(("pr", "sd", "pd"), False) | dict.fromkeys(listed, True)
    return {}


def is_blank(cell: Cell) -> bool:
    """Say whether this is how a program writes an empty cell, which says less than "pending" does."""
    return bool(re.fullmatch(r"#?n/?a|nan|null|[-–—.]+", plain_text(cell)))


def is_not_evaluable(cell: Cell) -> bool:
    return bool(_NOT_EVALUABLE.fullmatch(plain_text(cell))) and "?" not in plain_text(cell)


def are_responses(cells: Iterable[Cell]) -> bool:
    """Whether a column holds categories of response, such as CR and PD, and nothing else."""
    assessed = [cell for cell in cells if not is_pending(cell) and not is_not_evaluable(cell)]
    return bool(assessed) and all(_RESPONSE.fullmatch(plain_text(cell)) for cell in assessed)


def answer(cell: Cell, field: str = "") -> bool | None:
    """None unless it is plainly a yes or a no."""
    text = plain_text(cell)
    if found := _ANSWER.fullmatch(text):
        return bool(found["yes"])
    if numbers := set(readings(cell).values()) & {0, 1}:
        return 1 in numbers
    for meaning, pattern in zip((True, False), _OWN_WORDS.get(field, ()), strict=False):
        if re.fullmatch(pattern, text):
            return meaning
    if field == "toxicity" and re.match(rf"dlt ?[-–—:;,(] ?{_GRADE_WORD}\.? ?[345]\b", text):
        text = f"yes{text.removeprefix('dlt')}"
    if (found := _REMARK.fullmatch(text)) is None:
        return None
    if field.endswith("evaluable") and not found["yes"]:  # the remark says why not
        return None if re.search(r"\?|yet|far|pending|ongoing", text) else False
    # A remark on a no may say that it is no answer at all, so only a mild event is let through.
    is_harmless = found["yes"] or (re.match(rf"{_GRADE_WORD}\.? ?[012]\b\D*$", found["remark"]) and field == "toxicity")
    return bool(found["yes"]) if is_harmless and not _HEDGE.search(found["remark"]) else None


def yes_or_no(cell: Cell, field: str) -> bool:
    if (found := answer(cell, field)) is not None:
        return found
    hint = (
        "If it is a grade, give the mapping true_from." if readings(cell) else "Other codes need the mapping's values."
    )
    raise ValueError(f"write yes or no. {hint}")


def grade(cell: Cell) -> int:
    found = _GRADE.fullmatch(plain_text(cell))
    if found and not re.search(r"\b(to|or|iv|v|i+)\b", found["remark"] or ""):
        value = ROMAN.get(found["grade"]) or float(found["grade"].replace(",", "."))
        if value <= 5:
            return int(value)
    raise ValueError("a grade is a whole number from 0 to 5. If this means missing, list it in missing_codes.")
