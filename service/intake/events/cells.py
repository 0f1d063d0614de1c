"""How one column's cells become a field of an adverse event."""

import re
from typing import Any, NamedTuple

from decision_engines import InvalidInputError
from decision_engines.trial.adverse_events import FATAL, Term
from decision_engines.trial.fields import Document, Name, validated
from service.intake.meaning import answers, dates
from service.intake.meaning.parsing import Parser
from service.intake.sheet import Cell, as_text
from service.intake.vocabulary import plain_text

DEATH = r"fatal|death|died|dead|deceased"
THREAT = r"life[ -]?threatening"


class Grades(NamedTuple):
    """The grades that a cell allows. The event takes the lowest that all its cells allow."""

    lowest: int
    highest: int = FATAL

    def __str__(self) -> str:
        if not self.lowest:
            return "not fatal"
        return f"grade {self.lowest}{'' if self.lowest == self.highest else ' or more'}"


# SDTM's scale of severity ends at severe, so an event that is called that may be of grade 4 or 5.
_SEVERITIES = {"mild": Grades(1, 1), "moderate": Grades(2, 2), "severe": Grades(3), THREAT: Grades(4), DEATH: Grades(5)}
_SURVIVED = re.compile(
    r"(not |un|non[ -]?)fatal|false|(not (yet )?|un)?(recover|resolv|continu|improv|wors|stab|chang).*"
)
_RELATED = re.compile(
    r"((possibl|probabl)[ey]|definite(ly)?|certain(ly)?|(very |highly )?likely|suspected)( related)?|related"
    r"|reasonable possibility"
)
_UNRELATED = re.compile(
    r"(unlikely|doubtful|remote(ly)?)( to be)?( related)?|(definitely )?(un|not )related|not suspected|none"
    r"|no reasonable possibility"
)
_CODE = re.compile(r"^\d ?[-–=:,.] ?(?=[a-z])")
_PARTIAL_DATE = re.compile(
    r"(19|20)\d\d([-/](0?[1-9]|1[0-2]))?-*|\d{4}---\d\d|--\d\d-\d\d|((0?[1-9]|1[0-2])[-/.]|[a-z]{3,9}[- ]?)(19|20)\d\d"
    r"|(?=.*\d{4}).*(?<![a-z])(unk?|uk|nk|xx|\?\?)(?:(?![a-z])|(?=[a-z]{3}\d)).*"
)
_PARTIAL_TIME = re.compile(r"(?<=\d{4}-\d\d-\d\d)t(\d\d|.*-:.*)$")


class _Texts(Document):
    event_id: Name | None = None
    term: Term | None = None


class EventParser(Parser):
    def _decoded(self, cell: Cell, label: str) -> Cell:
        """A grade's label is often a sentence, where its code is the grade."""
        if answers.is_pending(label):
            return ""
        return cell if self.name == "grade" and not self.can_mean(label) else label

    def can_mean(self, cell: Cell) -> bool:
        try:
            self._value(cell, is_level=False)
        except ValueError:
            return False
        return True

    def _value(self, cell: Cell, *, is_level: bool) -> Any:
        cell = _as_whole_number(cell)
        if self.name in ("event_id", "term", "coded_term"):
            return _read_text(self.name.removeprefix("coded_"), cell)
        if self.name in ("grade", "severity"):
            return _read_grade(cell)
        if self.name == "outcome":
            return _read_outcome(cell)
        if self.name == "related":
            return _read_relatedness(cell)
        if self.name == "onset":
            # An event with no onset always counts, where a guess at the day could put it before the first dose.
            text = _PARTIAL_TIME.sub("", plain_text(cell))
            return None if _PARTIAL_DATE.fullmatch(text) else dates.moment(text, self._date_order, self._context.now)
        if (found := answers.answer(cell)) is None and self.name == "serious":
            found = {"serious": True, "sae": True, "not serious": False, "non serious": False}.get(_spaced(cell))
        if found is None:
            raise ValueError("write yes or no. Other codes need the mapping's values.")
        return found


def _as_whole_number(cell: Cell) -> Cell:
    """Programs write the number 1 as 1.0 or 1E+00, and it must still be the same event's number."""
    text = plain_text(cell)
    if re.fullmatch(r"\d{1,9}([.,]0+)?|\d([.,]\d{1,9})?e\+0\d", text):
        return text if text.isdigit() else as_text(float(text.replace(",", ".")))
    return cell


def _spaced(cell: Cell) -> str:
    return re.sub(r"[-_ ]+", " ", _CODE.sub("", plain_text(cell)))


def _read_text(field: str, cell: Cell) -> str:
    text = " ".join(as_text(cell).split())
    try:
        validated(_Texts, {field: text})
    except InvalidInputError as error:
        raise ValueError(error.problem) from None
    return text


def _read_grade(cell: Cell) -> Grades:
    text = _spaced(cell)
    worded = [grades for pattern, grades in _SEVERITIES.items() if re.search(rf"\b({pattern})\b", text)]
    if len(worded) == 1 and re.fullmatch(rf"({'|'.join(_SEVERITIES)})( related to ae)?", plain_text(cell)):
        return worded[0]
    number_last = re.fullmatch(r"([a-z ]+) \((?:grade )?(\d)\)", text)
    try:
        grade = answers.grade(number_last[2] if number_last and worded else cell)
    except ValueError:
        grade = 0
    if not grade:
        raise ValueError("a grade is a whole number from 1 to 5, or mild, moderate, severe, life-threatening or fatal.")
    if worded and not worded[-1].lowest <= grade <= worded[-1].highest:
        raise ValueError("its number and its word give different grades; make them agree.")
    return Grades(grade, grade)


def _read_outcome(cell: Cell) -> Grades:
    text = _spaced(cell)
    if re.fullmatch(rf"true|(patient )?({DEATH})", text):
        return Grades(FATAL)
    if _SURVIVED.fullmatch(text) and not re.search(rf"(?<!not )(?<!non )\b({DEATH})", text):
        return Grades(0)
    raise ValueError("it is not known whether this outcome is fatal; write fatal or recovered, or map its values.")


def _read_relatedness(cell: Cell) -> bool:
    text = _spaced(cell)
    if _RELATED.fullmatch(text) or _UNRELATED.fullmatch(text):
        return bool(_RELATED.fullmatch(text))
    if (found := answers.answer(cell)) is None:
        raise ValueError("write related, possibly, probably, definitely, unlikely or unrelated, or map its values.")
    return found
