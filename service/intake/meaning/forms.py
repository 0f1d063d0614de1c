"""Whether a value is final, by what an EDC or a log says of the form that it is on."""

import re
from collections import defaultdict
from collections.abc import Collection
from enum import Enum, auto
from itertools import takewhile

from decision_engines.trial.decision import caution
from service.intake import headers
from service.intake.formats.odm import FORM_STATUS
from service.intake.mapping import YES_OR_NO, Source
from service.intake.meaning import answers
from service.intake.meaning.context import Context
from service.intake.meaning.identity import id_of
from service.intake.sheet import EVENT, Cell, Row, fault_at, fault_in, folded

_INSTRUMENT, _INSTANCE = "redcap_repeat_instrument", "redcap_repeat_instance"
_REDCAP_CODES = {"incomplete": "0", "unverified": "1", "complete": "2"}
_FINAL_FORMS = ("data entry complete", "locked", "signed")
_MISSING_OPTION = re.compile(r"_\d+|9[5-9]+|inv|msk|np|qs|qi|trc|unc|der|[pn]inf|oth")
_TOPICS = {"toxicity": {"dlt", "toxicity"}, "efficacy": {"efficacy"}}


class State(Enum):
    FINAL = auto()
    OPEN = auto()
    """The patient is still being followed: a yes counts, and a no waits."""
    UNFINISHED = auto()
    MISSING = auto()
    """The form says that the value is not known."""
    QUIET = auto()
    """The window has closed, and this row has no event."""


def _code(cell: Cell) -> str:
    text = folded(cell).removesuffix(".0")
    return _REDCAP_CODES.get(text, text)


def _is_redcaps(column: str) -> bool:
    name = folded(column)
    return name.endswith("_complete") or name == "complete?"


class Form:
    """The form that one column is on. A dose counts at once, so that its slot is seen as taken."""

    def __init__(self, name: str, source: Source, context: Context) -> None:
        self._name, self._source, self._context, self._column = name, source, context, source.field
        self._final: Collection[str] = ()
        self._by_hand, self._own_status, self._visit_status = False, "", ""
        self._openclinica_status = self._find_openclinicas()
        self.status = self._mapped_status() if source.final_when else self._found_status()
        self._missing_boxes = self._check_boxes()
        self._no_boxes = self._boxes_for_no()
        self._elsewhere = self._statuses_off_the_log()
        self._logs = {row.cells.get(_INSTRUMENT) for row in context.rows_with(self._column)}
        self._logs |= {self._own_status.removesuffix("_complete")} if self._own_status else set()
        self.columns = {self.status, self._own_status, self._visit_status, *self._missing_boxes} - {""}
        if source.event and context.sheet.is_table and EVENT not in context.sheet.columns:
            self._fault(f"it is mapped to one event, but the file has no {EVENT}.")

    def state(self, row: Row) -> State | None:
        """None if the row says nothing of this column."""
        source, has_value = self._source, self._column in row.cells
        if source.event and folded(row.cells.get(EVENT, "")) != folded(source.event):
            return None
        if folded(row.cells.get(self._openclinica_status, "")) in ("invalid", "removed", "auto-removed"):
            return None
        if any(answers.answer(row.cells.get(each, "")) for each in self._missing_boxes):
            return State.MISSING
        boxes = [row.cells[each] for each in (self._column, *self._no_boxes) if each in row.cells]
        if len(boxes) > 1 and not any(map(answers.answer, boxes)) and self._is_final(row):
            return State.MISSING  # neither yes nor no is ticked
        if self._elsewhere is not None:
            return self._state_in_a_log(row, self._elsewhere)
        if not self.status or self._is_final(row):
            return State.FINAL if has_value else None
        # A log's row that has been begun may yet become a yes, even while it is blank.
        if has_value or (source.repeats == "any" and self.status in row.cells):
            return State.OPEN if self._by_hand else State.UNFINISHED
        return None

    def _is_final(self, row: Row) -> bool:
        status = row.cells.get(self.status, "")
        if self._by_hand:
            return answers.answer(status) is True or _code(status) in ("2", "completed", "done")
        # OpenClinica locks the half-entered forms of a visit that was given up.
        is_given_up = folded(row.cells.get(self._visit_status, "")) in ("stopped", "skipped")
        return _code(status) in self._final and not (is_given_up and _code(status) == "locked")

    def _fault(self, cause: str) -> None:
        self._context.faults.append(fault_in(self._column, cause))

    def _mapped_status(self) -> str:
        assert self._source.final_when
        status, context = self._source.final_when, self._context
        self._final = set(map(_code, status.values))
        if headers.checkbox(status.field) and self._final <= {"1", "2"}:  # a box is never 2, which is the default
            self._final = {"1", "checked"}
        if not context.named(status.field) and context.sheet.is_table:
            context.faults.append(fault_in(status.field, f"it says when {self._column} is final, but is missing."))
        return next(iter(context.named(status.field)), status.field)

    def _find_openclinicas(self) -> str:
        place = headers.OPENCLINICA_PLACE.search(self._column)
        if place is None or not place[2]:
            return ""
        self._visit_status = next(iter(self._context.named(f"Event Status_{place[1]}")), "")
        names = (f"{label}_{place[1]}{place[2]}" for label in ("CRF Version Status", "CRF Status"))
        return next((column for name in names for column in self._context.named(name)), "")

    def _found_status(self) -> str:
        if self._name not in YES_OR_NO:
            return ""
        nearby = self._near()
        if status := next(filter(_is_redcaps, nearby), None):
            self._final = ("2",)
            # REDCap writes no yes or no there.
            cells = [folded(each) for each in self._context.cells(status)]
            self._by_hand = any(not each[:1].isdigit() and answers.answer(each) is not None for each in cells)
            return status
        if status := self._openclinica_status or (FORM_STATUS if FORM_STATUS in nearby else ""):
            self._final = _FINAL_FORMS
            return status
        if headers.checkbox(self._column):
            self._fault("a REDCap checkbox exports as 0 even on a form never opened; include the form's status.")
        elif self._context.sheet.is_table and headers.OPENCLINICA_PLACE.search(self._column) and self._may_be_open():
            message = f"{self._column} has no CRF status beside it, so a half-entered form was read as final."
            self._context.warnings.append(caution("form_status_missing", message))
        status = next(filter(self._ends_follow_up, self._context.sheet.columns), "")
        self._by_hand = bool(status)
        return status

    def _may_be_open(self) -> bool:
        """OpenClinica calls a visit completed once its forms are marked complete."""
        visits = {folded(row.cells.get(self._visit_status, "")) for row in self._context.rows_with(self._column)}
        return not self._visit_status or not visits <= {"completed", "signed"}

    def _ends_follow_up(self, column: str) -> bool:
        """As "DLT period complete?" does, in a log kept by hand."""
        if self._name not in _TOPICS or not self._context.sheet.is_table or column == self._column:
            return False
        title = self._context.sheet.title(column)
        words = set(headers.words(title)) - {"filler", "answer"}
        if "complete" not in words or words - {"complete", "period", *_TOPICS[self._name]} or headers.claim(title):
            return False
        if words == {"complete"} and not re.search(r"cycle|c1", folded(title)):
            return False  # it may be the whole study that is completed
        return any(answers.answer(cell) is not None for cell in self._context.cells(column))

    def _near(self) -> list[str]:
        """Where its form's status would be. REDCap puts that after the form's fields, or on the same ODM form."""
        columns = self._context.sheet.columns
        if not self._context.sheet.is_table:
            return [key for row in self._context.rows_with(self._column) for key in row.cells]
        if not self._context.id_column or not any(map(_is_redcaps, takewhile(self._context.id_column.__ne__, columns))):
            return columns[columns.index(self._column) :]
        # REDCap lists the id first, so these columns have been moved, and only a name can tell the form.
        statuses = list(filter(_is_redcaps, columns))
        field_of = self._context.mapping.field_of
        named = [each for each in statuses if field_of(each[: -len("_complete")]) == self._name or len(statuses) == 1]
        if len(named) != 1:
            self._fault("the columns are not in REDCap's order, so its form is not known; give the mapping final_when.")
        return named

    def _check_boxes(self) -> list[str]:
        """The columns of a checkbox's missing-data codes. Its other options may hide a yes."""
        context, box = self._context, headers.checkbox(self._column)
        if box is None:
            return []
        codes = {re.sub(r"\W", "_", folded(each)) for each in context.mapping.missing_codes}
        missing = []
        for column in context.sheet.columns:
            other = headers.checkbox(column)
            if other is None or other[0] != box[0] or other[1] in (box[1], "0", "no", "none"):
                continue
            if other[1] in codes or answers.is_pending(other[1]) or _MISSING_OPTION.fullmatch(other[1]):
                missing.append(column)
            elif self._name == "toxicity" and not context.mapping.names(self._column):
                self._check_option(column, other[1])
        return missing

    def _boxes_for_no(self) -> list[str]:
        if (box := headers.checkbox(self._column)) is None or box[1] not in ("1", "yes"):
            return []
        others = ((box[0], "0"), (box[0], "no"))
        return [column for column in self._context.sheet.columns if headers.checkbox(column) in others]

    def _check_option(self, column: str, option: str) -> None:
        rows = self._context.rows_with(column)
        ticked = [
            row
            for row in rows
            if answers.answer(row.cells[column]) and not answers.answer(row.cells.get(self._column, ""))
        ]
        if ticked and option == "2":
            message = f"{column} was taken to mean no. If it is another kind of toxicity, those are missing."
            self._context.doubt("option_not_read", message, {id_of(row, self._context.id_column) for row in ticked})
        elif ticked:
            cause = (
                f"it is ticked, and may be another kind of toxicity than {self._column}; map toxicity, or ignore it."
            )
            self._context.faults.append(fault_at(ticked[0], column, cause))

    def _statuses_off_the_log(self) -> dict[str, list[Row]] | None:
        """Each patient's rows with the status, if the value is on a repeating form and the status is not.

        REDCap leaves other forms' columns blank on a repeating form's rows.
        """
        context, columns = self._context, self._context.sheet.columns
        if not self._source.final_when or _INSTRUMENT not in columns or self.status not in columns:
            return None
        rows = context.rows_with(self._column)
        if any(_INSTRUMENT not in row.cells or self.status in row.cells for row in rows):
            return None
        following = next(filter(_is_redcaps, columns[columns.index(self._column) :]), "")
        if not rows and following == self.status:
            return None  # nothing shows that they are on two forms
        is_own = following != self.status and all(following in row.cells for row in rows)
        self._own_status = following if is_own else ""
        found = defaultdict(list)
        for row in context.rows_with(self.status):
            found[id_of(row, context.id_column)].append(row)
        return found

    def _state_in_a_log(self, row: Row, statuses: dict[str, list[Row]]) -> State | None:
        is_any, has_value = self._source.repeats == "any", self._column in row.cells
        if self.status in row.cells:
            return None if not is_any else State.QUIET if self._is_final(row) else State.MISSING
        if not has_value:
            is_begun = _INSTANCE in row.cells and row.cells.get(_INSTRUMENT) in self._logs
            return State.UNFINISHED if is_any and is_begun else None
        if self._own_status and _code(row.cells[self._own_status]) not in {"2", *self._final}:
            return State.UNFINISHED
        own = statuses.get(id_of(row, self._context.id_column), [])
        own = [each for each in own if each.cells.get(EVENT) == row.cells.get(EVENT)] or own
        if own and all(map(self._is_final, own)):
            return State.FINAL
        return State.OPEN if is_any else State.UNFINISHED
