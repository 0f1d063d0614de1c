"""How one column's cells become a field's values, given the mapping and what the column as a whole shows."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import product
from typing import Any

from decision_engines import Design
from service.intake import headers
from service.intake.mapping import DATES, YES_OR_NO, DateOrder, DecimalMark, Source
from service.intake.meaning import answers, dates, doses, labels, named, schedules, values
from service.intake.meaning.context import Context
from service.intake.sheet import MAX_TEXT, Cell, as_text, folded

_REVERSED = r"0 ?[=:] ?y|1 ?[=:] ?n"
_OTHER_CODING = {
    **dict.fromkeys(YES_OR_NO, _REVERSED),
    "toxicity": rf"grade|ctcae|\b[01] ?[-–] ?[2-9]\b(?! ?(day|week))|2 ?[=:]|{_REVERSED}",
}
_CODE_FIRST = re.compile(r"\b(?P<code>\d) ?(?:[=:–-] ?|for | )(?P<label>[^\W\d]+)")
_LABEL_FIRST = re.compile(r"\b(?P<label>[^\W\d]+) ?(?:[=:–(-] ?| )(?P<code>\d)\b")
_NO_GRADE = re.compile(r"-9+[5-9]?|9{3,}")


def _has_other_codes(header: str) -> bool:
    """Whether it has a key, such as "No=1, Yes=2", in which yes is not 1 or no is not 0."""
    text = folded(header[:MAX_TEXT])
    keys = [
        [each for each in pattern.finditer(text) if answers.answer(each["label"]) is not None]
        for pattern in (_CODE_FIRST, _LABEL_FIRST)
    ]
    # Without a sign, one pair alone is no key: "Cycle 1 Y/N". And "Yes 1 No 0" is taken from its start.
    keys = [pairs for pairs in keys if len(pairs) > 1 or any("=" in each[0] for each in pairs)]
    pairs = min(keys, key=lambda pairs: pairs[0].start(), default=[])
    return any(each["code"] != ("1" if answers.answer(each["label"]) else "0") for each in pairs)


class Parser:
    """`read` gives None for pending, and raises ValueError for what it cannot read."""

    def __init__(self, name: str, source: Source, context: Context) -> None:
        self.name, self.source, self.column = name, source, source.field
        self.field = "arm" if name == "dose" else name
        self.title = context.sheet.title(source.field)
        self._context, self._design, self._mapping = context, context.state.design, context.mapping
        self._cells = {cell for cell in context.cells(source.field) if len(as_text(cell)) <= MAX_TEXT}
        self._missing = set(map(folded, context.mapping.missing_codes))
        self._table = {folded(code): each for code, each in ((source.values or {}) | source.meanings).items()}
        self._levels = self._design.factors.get(name.removeprefix("strata."), ()) if "." in name else ()
        self.is_scored = name == "efficacy" and self._design.efficacy_scale.type != "binary"
        if self.is_scored:
            source.refuse_yes_or_no_options(name)
        self.read: Callable[[Cell], Any] = cache(self._read)

    def attempt(self, cell: Cell) -> Any:
        """None also for what cannot be read."""
        try:
            return self.read(cell)
        except ValueError:
            return None

    def can_read(self, cell: Cell) -> bool:
        with suppress(ValueError):
            self.read(cell)
            return True
        return False

    @cached_property
    def tally(self) -> tuple[int, int]:
        """How many distinct cells give a value, and how many cannot be read."""
        good = bad = 0
        for cell in self._context.cells(self.column):
            try:
                good += self.read(cell) is not None
            except ValueError:
                bad += 1
        return (0, good + bad) if self.unit_problems else (good, bad)

    @cached_property
    def _units(self) -> set[str]:
        """Those that the heading and any column of units give."""
        if self.name not in ("dose", "given_amount"):
            return set()
        names = map(
            "".join, product((self.column.strip(), "dose", "exdos", ""), ("", " ", "_"), ("u", "unit", "units"))
        )
        columns = {column for name in names for column in self._context.named(name)}
        rows = self._context.rows_with(self.column)
        units = {as_text(row.cells[each]) for row in rows for each in columns if each in row.cells}
        return {headers.unit_of(self.title), *units}

    @cached_property
    def unit_problems(self) -> list[str]:
        if self.name == "dose" and self._design.dose_labels and not (self._design.doses or self._design.grid):
            return []  # only labels are read, which have their own units
        problems = []
        for unit in sorted(self._units):
            try:
                doses.check_unit(*((schedules.split_unit(unit)[0], self._bare) if self._bare else (unit, self._design)))
            except ValueError as error:
                problems.append(str(error))
        return problems

    @cached_property
    def _bare(self) -> Design | None:
        """The design with no schedule in its unit, if this column's schedule is shown not to change its amounts."""
        unit, context = self._design.dose_unit or "", self._context
        if self.field != "arm" or self._table or not unit:
            return None
        cells = {cell for cell in self._cells if not answers.is_pending(cell) and folded(cell) not in self._missing}
        bare = self._design.model_copy(update={"dose_unit": schedules.split_unit(unit)[0]})

        def read_arm(cell: Cell) -> object:
            return self._read_arm(schedules.split(cell)[0], bare, is_level=self._is_level) if cell in cells else None

        is_one = schedules.is_one_schedule(cells, {unit, *self._units})
        return bare if is_one and schedules.fits_the_trial(context, self.column, cache(read_arm)) else None

    @cached_property
    def is_coded(self) -> bool:
        """Whether 0 and 1 may be something else than no and yes."""
        if self.name not in _OTHER_CODING or self.is_scored:
            return False
        has_grades = self.name == "toxicity" and "grade" in headers.words(self.title)
        has_more_codes = self.source.meanings.keys() & set("2345")
        is_noted = re.search(_OTHER_CODING[self.name], folded(headers.notes(self.title)))
        return bool(has_grades or has_more_codes or is_noted or _has_other_codes(self.title))

    def _read(self, cell: Cell) -> Any:
        if cell not in self._cells:
            raise ValueError(f"it is over {MAX_TEXT} characters long; shorten it.")
        code = folded(cell)
        codes = (code, code.removesuffix(".0").removesuffix(",0"))
        if (listed := next((each for each in codes if each in self._table), None)) is not None:
            return self._as_mapped(self._table[listed])
        # A level may be "unknown", and so may the term for a death.
        is_a_term = self.name == "term" and not answers.is_blank(cell)
        is_a_name = self.name == "site" or is_a_term or named.match_levels(cell, self._levels) or self._is_a_label(cell)
        if self._missing.intersection(codes) or (self.name in YES_OR_NO and answers.is_awaited(cell)):
            return None
        if code in self._own_codes:
            return self._own_codes[code]
        if not is_a_name and answers.is_pending(cell):
            return None
        if self.source.true_from is not None:
            is_waived = self.source.repeats != "any" and self._is_waived(cell)
            return answers.NOT_EVALUABLE if is_waived else self._measure(cell) >= self.source.true_from
        if self.source.values is not None:
            raise ValueError("the mapping's values do not list it; add it there.")
        if label := self._context.sheet.labels.get(self.column, {}).get(codes[1]):
            cell = self._decoded(cell, label)
        if self.is_coded and values.readings(cell):
            raise ValueError("the column holds grades or other codes; give the mapping true_from or values.")
        if self.source.repeats == "any" and self._is_waived(cell):
            raise ValueError("one row of a log cannot say that a patient is not evaluable; map what it means.")
        value = None if cell == "" else self._value(cell, is_level=self._is_level)
        if isinstance(value, int) and (code_as_arm := self._read_as_a_code(cell)) is not None and code_as_arm != value:
            return doses.Either(frozenset({value, code_as_arm}))
        return value

    def _read_as_a_code(self, cell: Cell) -> int | None:
        """A database may code the choices "Level -1" and "Level 1" as 1 and 2. Its 1 then need not be level 1."""
        is_read_by_label = self._design.dose_labels and (self.name == "arm" or self._is_a_label(cell))
        if not is_read_by_label or not self._may_hold_codes:
            return None
        return next((arm for arm in self._design.arms if str(arm) == folded(cell)), None)

    @cached_property
    def _may_hold_codes(self) -> bool:
        sheet = self._context.sheet
        is_from_redcap = any(re.fullmatch(r"record_id|redcap_\w+|\w+_complete", column) for column in sheet.columns)
        return sheet.is_raw or is_from_redcap or self.column in sheet.labels

    def _decoded(self, cell: Cell, label: str) -> Cell:
        """The label where it is an answer, blank where it is pending, and else the code, unless they are at odds."""
        is_at_odds = False
        if self.name in YES_OR_NO and not self.is_scored:
            if answers.is_pending(label):
                return ""
            if answers.answer(label, self.name) is not None or self._is_waived(label):
                return label
            is_at_odds = {answers.answer(each) for each in label.split(" or ")} >= {True, False}
        elif self._is_a_label(label):
            return self._design.name(labels.find_by_label(label, self._design) or 0)
        elif self.field == "arm":
            is_at_odds = bool(re.search(r"(^|level|dl) ?[-−–]\d", folded(label))) and not folded(cell).startswith("-")
            with suppress(ValueError):
                by_label, by_code = (self._value(each, is_level=self._is_level) for each in (label, cell))
                is_at_odds = isinstance(by_label, int) and isinstance(by_code, int) and by_label != by_code
        if is_at_odds:
            raise ValueError("the file's code list gives it another meaning; give the mapping values.")
        return cell

    def _as_mapped(self, meaning: bool | float | str | None) -> Any:
        if meaning is None:
            return None
        if self.field == "arm" and isinstance(meaning, int | float) and not isinstance(meaning, bool):
            return self._read_dose(float(meaning), is_level=False)  # an arm's number or an amount, and never a label
        return self._value(str(meaning).lower() if isinstance(meaning, bool) else meaning, is_level=False)

    def _is_waived(self, cell: Cell) -> bool:
        return self.name in ("toxicity", "efficacy") and answers.is_not_evaluable(cell)

    def _value(self, cell: Cell, *, is_level: bool) -> Any:
        design = self._design
        if self._is_waived(cell):
            return answers.NOT_EVALUABLE
        if self.field == "arm":
            read_otherwise = partial(self._read_dose, cell, is_level=is_level)
            is_an_amount = any(self._units) and values.readings(cell)
            found = None if is_an_amount else doses.arm_of_label(cell, design, read_otherwise)
            return read_otherwise() if found is None else found
        if self.name == "given_amount":
            return values.number(doses.drop_unit(cell, design), self._mark, self._context.sheet.point_is_decimal)
        if self.name.startswith("strata."):
            return named.read_level(cell, self._levels)
        if self.name.startswith("measures."):
            return values.number(cell, self._mark, self._context.sheet.point_is_decimal)
        if self.name in DATES:
            return dates.moment(cell, self._date_order, self._context.now)
        if self.is_scored:
            return design.efficacy_scale.checked(self._number(cell, design.efficacy_scale.max))
        if self.name in YES_OR_NO:  # a lone O or S is oui or sí only where the heading says so
            is_initial = folded(cell) in ("o", "s") and re.search(rf"\b{folded(cell)} ?/ ?n\b", folded(self.title))
            return bool(is_initial) or answers.yes_or_no(cell, self.name)
        if self.name == "cohort":
            return values.cohort(cell)
        return folded(cell) if self.name == "track" else " ".join(as_text(cell).split())

    def _is_a_label(self, cell: Cell) -> bool:
        return self.field == "arm" and labels.find_by_label(cell, self._design) is not None

    def _read_dose(self, cell: Cell, *, is_level: bool) -> int | doses.Either:
        if self._bare:
            return self._read_arm(schedules.split(cell)[0], self._bare, is_level=is_level)
        cell = folded(cell).removeprefix(self._drug_name) if self._drug_name else cell
        return self._read_arm(cell, self._design, is_level=is_level)

    def _read_arm(self, cell: Cell, design: Design, *, is_level: bool) -> int | doses.Either:
        if self.name == "dose" or (is_level and self._levels_are_amounts):
            return doses.arm_of_dose(cell, design, self._mapping.decimal_mark)
        return doses.arm(cell, design, self._mapping.decimal_mark, is_level=is_level)

    @cached_property
    def _own_codes(self) -> dict[str, bool]:
        """Codes whose meaning the file itself shows."""
        if self.name not in ("toxicity", "efficacy") or self.is_scored or self.source.values or self.source.true_from:
            return {}
        notes = [cell for row, _ in self._context.asides for cell in row.cells.values()]
        responses = answers.find_responses(self.title, notes) if self.name == "efficacy" else {}
        return responses | answers.find_signs(self._cells)

    @cached_property
    def _drug_name(self) -> str:
        """The name before every amount, as in "ZK-101 10 mg". With two names, the amounts may be of two drugs."""
        names = {doses.find_drug_name(cell) for cell in self._cells} - {""}
        return names.pop() if len(names) == 1 else ""

    @cached_property
    def _is_level(self) -> bool:
        words = headers.words(self.title)
        return self.name == "arm" and ("level" in words or "arm" not in words)

    @property
    def gives_levels_alone(self) -> bool:
        """No amount or mapping shows that the protocol numbers its levels as the design does its arms."""
        is_numbered = all(doses.is_a_level(cell) or answers.is_pending(cell) for cell in self._cells)
        has_levels = self._is_level or (self.name == "dose" and not any(map(values.readings, self._cells)))
        return has_levels and is_numbered and not (self._table or self._levels_are_amounts)

    @cached_property
    def _levels_are_amounts(self) -> bool:
        """As 10, 20 and 40 under "Dose level": each is a dose, and none could be a level."""
        numbers = [cell for cell in self._cells if values.readings(cell)]
        if not numbers or any(
            each <= len(self._design.arms) for cell in numbers for each in values.readings(cell).values()
        ):
            return False
        with suppress(ValueError):
            return all(doses.arm_of_dose(cell, self._design, self._mapping.decimal_mark) for cell in numbers)
        return False

    @cached_property
    def _date_order(self) -> DateOrder | None:
        stated = self._mapping.date_order or dates.order_in_header(self.title)
        return stated or dates.order_in_cells(self._cells, self._context.now)

    @cached_property
    def _mark(self) -> DecimalMark | None:
        return self._mapping.decimal_mark or values.decimal_mark(folded(cell).rstrip("% ") for cell in self._cells)

    def _number(self, cell: Cell, size: float | None) -> float:
        """`size` is a value on the scale, which tells whether 35% is 35 or 0.35."""
        is_percent = isinstance(cell, str) and folded(cell).endswith("%")
        text = folded(cell).rstrip("% ") if is_percent else cell
        number = values.number(text, self._mark, self._context.sheet.point_is_decimal)
        if not is_percent:
            return number
        if size is None and not re.search("%|percent|pct", folded(self.title)):
            raise ValueError(f"it could be {number:g} or {number / 100:g}; drop the % sign, or put one in the header.")
        return number / 100 if size is not None and 0 < abs(size) <= 1 else number

    def _measure(self, cell: Cell) -> float:
        """What `true_from` is set against."""
        if self._holds_grades:
            return answers.grade(cell)
        if self.name == "toxicity" and _NO_GRADE.fullmatch(folded(cell)):
            raise ValueError("it looks like a code for missing; list it in missing_codes, or in the mapping's values.")
        text = folded(cell).removeprefix("grade").strip() if isinstance(cell, str) else cell
        return self._number(text, self.source.true_from)

    @cached_property
    def _holds_grades(self) -> bool:
        """A score or a laboratory value may have a threshold too."""
        if self.name != "toxicity" or self.source.true_from not in (1, 2, 3, 4, 5):
            return False
        if re.search("grad|ctc|toxgr", folded(self.title)):
            return True
        has_fractions = any(re.fullmatch(r"\d+[.,]\d*[1-9]\d*", folded(cell)) for cell in self._cells)
        return not has_fractions and not re.search("score|scale|count|uln|ratio", folded(self.title))
