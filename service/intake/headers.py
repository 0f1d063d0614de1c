"""Judging a header by its words: which field its column could hold, and how surely."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

from service.intake.sheet import MAX_TEXT, folded
from service.intake.vocabulary import UNKNOWN, meanings, plain


class Standing(IntEnum):
    PLAIN = 0
    """It names the field and nothing else."""
    QUALIFIED = 1
    """As "Actual dose". It is read if there is no plain column, and is otherwise compared with that."""
    DOUBTFUL = 2
    """It has words that may change its meaning. It is never read, but must not contradict what is."""


@dataclass(frozen=True)
class Claim:
    field: str
    standing: Standing = Standing.PLAIN
    is_broad: bool = False
    """It may rightly differ from a narrower column, and gives way to one, as "Toxicity" does to "DLT"."""
    is_negated: bool = False


OPENCLINICA_PLACE = re.compile(r"_(E\d+(?:_\d+)?)(_C\d+)?(?:_\d+)?$")
UNIT = re.compile(
    r"(?<![^\W\d_])(?:(?:mc|[mμunk]|micro|milli)?(?:g|l|grams?)|[mk]?iu|c?gy|[kmg]bq|mci|[mμun]mol|cells|pfu|vg|vp)"
    r"(?:(?: ?/ ?|[_. ]| per )?(?:kg|m\^?2|sqm|day|ml)|/\w+)*(?![^\W_])"
)
_NOTE = re.compile(r"[(\[]([^)\]]*)[)\]]")
_DATE_FORMAT = r"\b(?:[dtjg]{1,2}[-./ ]?m(?:m{0,2}|on)|m{1,3}[-./ ]?d{1,2})[-./ ]?[yja]{2,4}\b|\by{4}[-./]?mm[-./]?dd"
_YES_NO = (
    r"\b(?:y(?:es)?|ja?|o(?:ui)?|si?|true|1) ?(?:/|\.| |or) ?(?:no?|nein|non|false|0)\b|\b(?:no?|0) ?/ ?(?:y|yes|1)\b"
)
# Each stands for one word. The first that fits is taken.
_PHRASES = [
    (re.compile(pattern), f" {word} ")
    for pattern, word in (
        (_DATE_FORMAT, "date"),
        (_YES_NO, "yn"),
        (r"^(?:(?:number|no\.?|n|#) (?:of )?)?(?:patients|subjects|participants)$", "count"),
        (r"#|\bn[°º]", "number"),
        (r"%(?= ?(?:of|dose|planned|intended)\b)", "intensity"),
        (r"\b[dl]['’]|['’]s\b|(?<=date) ?(?:/|and|&) ?time\b|\b(?:by |at )(?:the )?end of\b", "the"),
        (r"\bnon\W?dlts? (?=tox|ae|adverse)", "detail"),
        (r"\bdlt event\b|\b(?:met|meets?) (?:the )?dlt criteria\b|\bdlt criteria met\b", "dlt"),
        (r"\bdose\W*limiting (?:adverse )?(?:event|ae)s?\b|\bdles?\b", "dlt"),
        (r"\bescalation (?=level)", "dose"),
        (r"(?<=dose )tier\b", "level"),
        (r"\b(?:cycle|c) ?1\W*(?:day|d|j) ?1\b|\b(?:day|d) ?1\b(?! ?(?:-|to) ?d?\d)|\bj1 ?c1\b", "c1d1"),
        (r"\b(?:(?:cycle|zyklus|ciclo|course|c) ?1|(?:first|1st) cycle)\b", "the"),
        (
            r"\b(?:days?|d|weeks?|wk|months?) ?\d+(?: ?(?:-|to) ?d?\d+)?\b|\b(?:first )?\d+[ -]?(?:day|week)s?\b",
            "final",
        ),
        (r"\b(?:cycles?|zyklus|ciclo|c) ?\d+(?: ?- ?\d+)?\b|\b\d+ cycles\b", "final"),
        (r"\bchange from baseline\b|\bto date\b|\bper day\b", "final"),
        (r"\brecist v? ?1\.1\b", "recist"),
        (r"\bdose\W*limiting\b|\bdosislimitierende\b", "dlt"),
        # These are no vocabulary, or they would be found inside words such as "unconfirmed".
        (r"\b(?:une?|au|en|d[oa]|im|van|[oq]d)\b", "the"),
        (r"^(?:eff|respfl)$", "efficacy"),
        (r"^data (?=(?: ?(?:the|d\w+) +)?(?:prim|ini[cz]))", "date"),
        (r"\bfollow\W?up\b", "followup"),
        (r"\b(?:in|un|non)evaluable\b|^no (?=dlt|tox|resp)", "not"),
        (r"^(?:usubjid|pid|study subject|subject (?:label|name)|site ?[-/] ?subject(?: id)?)$", "subject id"),
        (r"^trt(?:01)?a$", "actual dose"),
        (r"^actual treatment$", "actual dose group"),
        (r"^trt(?:01)?p$", "assigned dose"),
        (r"^tno$", "trial number"),
        (r"^redcap data access group$|^data access group$", "site"),
    )
]
LATER_CYCLE = re.compile(
    r"\b(?:cycles?|zyklus|ciclo|c) ?(?:[2-9]|1\d)"
    r"|\b(?:after|beyond|post|outside)\W+(?:the )?(?:c\d|cycle|day|dlt|window)"
)
_MEASURE = re.compile(r"change|reduction|count|total|weight|volume|biomarker|\bpk\b|pharmaco")
_TOPICS = {"dose", "level", "arm", "dlt", "toxicity", "efficacy", "evaluable", "cohort", "track", "site"}
_CACHED = 25_000
_IDLE = {"filler", "answer", "person", "study"}
GROUP = {"dose", "level", "arm", "group", "cohort", "treatment", "study", "given", "entry", "filler"}
"""The words of a heading such as "Randomization group", whose values may or may not be doses."""


def claim(header: str) -> Claim | None:
    """None for a column that holds no field, such as "DLT date" or "Dose reductions"."""
    return _claim(header.strip()) if len(header) <= MAX_TEXT else None


@lru_cache(maxsize=_CACHED)
def _claim(header: str) -> Claim | None:
    if header.startswith(("strata.", "measures.")):  # as our own export has them
        return Claim(header)
    # "Amount given" may be the milligrams that a dose in mg/kg came to, and "Last dose" the latest so far.
    # So only these fields' own names are taken.
    if re.fullmatch(r"given_amount|incomplete[ _]dose|last_dose_at", name := folded(header)):
        return Claim(name.replace(" ", "_"))
    if place := OPENCLINICA_PLACE.search(header):
        # With no form, it is about the visit, as StartDate_E1 is.
        return claim(header[: place.start()]) if place[2] else None
    if (box := checkbox(header)) is not None:
        return claim(box[0]) if box[1] in ("1", "yes") else None
    found = _by_words(header)
    if (found is None or found.standing is Standing.DOUBTFUL) and re.fullmatch(r"\w+(\.\w+)+", header):
        return _item_of_a_form(header, found)
    return found


def guess_field(header: str) -> str | None:
    """The field that a header's column may hold, though only its values could show that."""
    found, said = claim(header), set(words(header))
    if found and found.standing is Standing.DOUBTFUL:
        field = "dose" if found.field == "arm" else found.field
        return field if field in ("dose", "toxicity", "evaluable", "efficacy", "started_at") else None
    if (found and found.field != "cohort") or not said - {"filler"}:
        return None
    if (said <= {"dlt", "toxicity", "period", "filler"} and said & _TOPICS) or header in ("AVAL", "AVALC"):
        return "toxicity"
    if said - {"filler"} == {"start", UNKNOWN}:
        return "started_at"
    has_a_unit = UNIT.search(folded(header[:MAX_TEXT])) and ("dose" in said or not said & {"detail", "other"})
    return "dose" if said <= GROUP or has_a_unit else None


def checkbox(header: str) -> tuple[str, str] | None:
    """The field and the option of a REDCap checkbox's column, raw or labelled."""
    found = re.fullmatch(r"(.+?)___(\w+)|(.+?) ?\(choice=(.*)\)", folded(header[:MAX_TEXT]))
    return (found[1] or found[3], found[2] or found[4]) if found else None


def words(text: str) -> tuple[str, ...]:
    """What each word or set phrase means."""
    return _words(text[:MAX_TEXT])


@lru_cache(maxsize=_CACHED)
def _words(text: str) -> tuple[str, ...]:
    spaced = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|_", " ", text))
    is_unevaluable = re.search(r"\b(?:in|un|non)evaluable", spaced)
    for phrase, word in _PHRASES:
        spaced = phrase.sub(word, spaced)
    return (*meanings(spaced), *(["evaluable"] if is_unevaluable else []))


def notes(header: str) -> str:
    """All that it has in brackets."""
    return " ".join(_NOTE.findall(header[:MAX_TEXT])).strip()


def unit_of(header: str) -> str:
    """The mg of "Dose (mg)" or dose_mg. An unknown word in brackets may be a unit too, and so is checked as one."""
    for note in map(str.strip, _NOTE.findall(header[:MAX_TEXT])):
        if {UNKNOWN, "unit"} & set(words(note)) and "=" not in note and not re.fullmatch(r"[\d\W]*|n|\d+ to \d+", note):
            return note
    found = UNIT.search(folded(_NOTE.sub("", header[:MAX_TEXT])))
    return found[0] if found else ""


def _item_of_a_form(header: str, whole: Claim | None) -> Claim | None:
    form, _, item = header.rpartition(".")
    found, about = _by_words(item), set(words(form))
    if found is None:
        return whole
    # Any form may have a dose, such as that of another medicine. Only the exposure form's is the trial's.
    if "other" in about or (found.field == "dose" and not form.casefold().endswith("ex")):
        return None
    if found.field == "started_at" and about & {"event", "dlt", "toxicity", "efficacy"}:
        return None
    return replace(found, standing=Standing.DOUBTFUL) if "not" in about else found


def _by_words(header: str) -> Claim | None:
    outside = folded(_NOTE.sub(" ", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header)))
    main, noted = set(words(UNIT.sub(" ", outside))), set(words(notes(header)))
    in_latin = set(words(re.sub(r"[^\0-\u024f]", " ", outside)))  # a header may be in two scripts
    if _is_id(main, noted) or ("person" in in_latin and in_latin & {"id", "number"} and _is_id(in_latin, noted)):
        return Claim("patient_id")
    # A note's first word says what it is about: "DLT (onset date)", but "DLT (Y/N; if yes, give the date)".
    first = next((each for each in words(notes(header)) if each != "filler"), "")
    asides = noted & {"date", "detail"} - {first}
    noted -= asides if main & _TOPICS - {"dose"} else asides - {"date"}
    if "efficacy" in main and _MEASURE.search(plain(notes(header))):
        noted -= {"detail", "other"}  # "Response (% change)" says how it is measured
    if "other" in main | noted:
        return None
    found = _topic(header, main, noted)
    if found is None:
        return None
    field, fitting, qualifying = found
    rest = main - fitting - _IDLE
    is_negated = "not" in main
    if rest - qualifying or _is_in_doubt(field, header, main, noted):
        standing = Standing.DOUBTFUL
    else:
        is_qualified = rest or asides or noted & {"given", "planned", "judged"}
        standing = Standing.QUALIFIED if is_qualified else Standing.PLAIN
    both = main | noted
    is_broad = {
        "toxicity": "dlt" not in both or "organ" in both,
        "efficacy": standing is Standing.DOUBTFUL and words(outside)[-1:] == ("efficacy",),
        **dict.fromkeys(("arm", "dose"), standing is Standing.DOUBTFUL and _is_another_dose(header, main)),
        "evaluable": "safety" in both and "dlt" not in both,
    }.get(field, False)
    return Claim(field, standing, is_broad, is_negated)


def _is_another_dose(header: str, main: set[str]) -> bool:
    """The study's arm, a cohort, or a later cycle's dose: each may rightly differ from the dose level."""
    return "cohort" in main or ("arm" in main and "dose" not in main) or bool(LATER_CYCLE.search(plain(header)))


def _is_id(main: set[str], noted: set[str]) -> bool:
    if "name" in noted and not (main | noted) & {"id", "number"}:
        return False
    rest = main - {"filler", "study", "entry", "id", "number"}
    if rest in ({"person"}, {"record"}, {"person", "record"}):
        return bool(main & {"id", "number"}) or main == rest
    return not rest and (main == {"id"} or bool(main & {"id", "number"} and main & {"study", "entry"}))


def _is_in_doubt(field: str, header: str, main: set[str], noted: set[str]) -> bool:
    if (not field.startswith("efficacy") and LATER_CYCLE.search(plain(header))) or "organ" in noted:
        return True
    if field == "started_at":
        # The study's start, a first visit and the day on which a dose was assigned may all be before the first dose.
        is_of_dosing = main & {"treatment", "dose", "day_one"} or not re.search("stud|trial|first", plain(header))
        return not is_of_dosing or bool(re.search("assign|allocat|randomi", plain(header)))
    if "evaluable" in noted and not field.endswith("evaluable") and not noted & {"not", "person"}:
        return True
    if field == "toxicity":
        return "any" in main | noted and "dlt" not in main | noted
    # A wrong "not evaluable" takes a toxicity out of the analysis.
    return field == "evaluable" and UNKNOWN in noted and not re.search("[=≥>%]", header)


def _topic(header: str, main: set[str], noted: set[str]) -> tuple[str, set[str], set[str]] | None:
    """The field, the words that name it, and those that only qualify it."""
    both, toxic = main | noted, {"dlt", "toxicity"}
    if main >= {"followed", "until"}:
        return "followed_until", {"followed", "until", "date"}, set()
    if "detail" in main or ("detail" in noted and "number" not in noted):
        return None
    if _is_start(header, main, both):
        return "started_at", {"start", "date", "dose", "treatment"}, {"day_one", "given"}
    if "date" in both or "name" in main - ({"name"} if "site" in main else set()) or "unit" in main:
        return None
    if "evaluable" in main or ("evaluable" in noted and noted <= {"evaluable", "answer", "filler", "dlt"}):
        if "efficacy" in both and not both & {*toxic, "safety"}:
            return "efficacy_evaluable", {"evaluable", "efficacy"}, {"judged"}
        return "evaluable", {"evaluable", *toxic, "dose", "safety", "period"}, {"judged"}
    if "complete" in main and ("efficacy" not in main or "period" in main or not folded(header).startswith("complete")):
        return None  # a form's status
    if main & toxic:
        if "grade" in main or ("number" in main and "not" not in main):
            return None
        if "period" in main and not re.search(r"\b(in|during|within)\b", plain(header)):
            return None
        return "toxicity", {*toxic, "dose", "any", "period"}, {"judged"}
    if "efficacy" in main:
        return "efficacy", {"efficacy"}, {"judged", "treatment"}
    if main & {"dose", "level", "arm"}:
        return _dose_topic(header, main, noted)
    for field in ("cohort", "site", "track"):
        if main & _TOPICS == {field}:
            return field, {field}, {"number", "id", "name", "given"}
    return None


def _is_start(header: str, main: set[str], both: set[str]) -> bool:
    if (
        "event" in both
        or main & {*_TOPICS, "entry", "period"} - {"dose"}
        or (unit_of(header) and UNIT.search(folded(header)))
    ):
        return False
    if "date" in both:
        return bool(main & {"start", "day_one", "dose", "treatment"})
    if "dose" in main:  # "First dose" is a day, and "Starting dose" an amount
        return "start" in main and not re.search("start|initial", plain(header))
    return bool(main & {"start", "day_one"}) and main <= {"start", "day_one", "treatment", "filler", "study", "given"}


def _dose_topic(header: str, main: set[str], noted: set[str]) -> tuple[str, set[str], set[str]] | None:
    both, unit = main | noted, unit_of(header)
    qualifying = {"given", "planned", "start", "day_one", "treatment", "entry"}
    if "answer" in both or "grade" in main or "event" in main:
        return None
    if "dose" not in main and main - {"level", "arm", "number", "cohort", "group", "id"} - qualifying - _IDLE:
        return None  # "Creatinine level"
    if main & {"group", "cohort"} and UNIT.fullmatch(folded(unit)):
        qualifying |= {"group", "cohort"}  # with a unit, it is no cohort's number
    elif main & {"group", "cohort"} and not unit:
        return "arm", {"dose", "level", "arm"}, qualifying
    if "level" in both and not (unit and re.match(r"[^\W\d]", unit)):
        return "arm", {"dose", "level", "arm", "number"}, qualifying
    if "arm" in main and not unit:
        is_study_arm = main & {"study", "treatment"} and "dose" not in main
        return "arm", {"number", "dose"} if is_study_arm else {"arm", "number", "dose"}, qualifying
    if "number" in main:
        return None  # the third dose that a patient takes
    return "arm" if "arm" in main else "dose", {"dose", "level", "arm"}, qualifying
