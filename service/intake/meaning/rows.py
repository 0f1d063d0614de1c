"""Judging a row: totals, titles, notes, open slots and deleted records are no patients."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass

from decision_engines.trial.decision import Reason
from decision_engines.trial.errors import show
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.wording import listing
from service.intake.headers import UNIT, claim
from service.intake.mapping import DRUGS
from service.intake.meaning import answers, hints, values
from service.intake.meaning.context import Context
from service.intake.meaning.doses import POWER
from service.intake.meaning.identity import id_of, is_in_scientific_form, mangling
from service.intake.sheet import MAX_FAULTS, MAX_TEXT, ORDER, Cell, Row, Skipped, fault_at, unreadable
from service.intake.vocabulary import plain_text

_TOTAL = r"(sub-?|grand )?total[es]?|totaux|totaal|gesamt\w*|insgesamt|(zwischen)?summe|summary|合计|合計|总计|итого"
_STATISTIC = (
    r"sum|mean|average|avg|median|overall|all|count|number|rate|percent\w*|dlts?|patients|subjects|n|sd|min|max"
    r"|mittelwert|anzahl|somme|moyenne|suma|media|promedio"
)
_SUMMARY = re.compile(rf"(.*[ (])?({_TOTAL})([ :(=].*)?|\(?n ?= ?\d+\)?|\d+ (patients|subjects|pts).*")
_LIKE_A_SUMMARY = re.compile(rf"(\D* )?({_STATISTIC})([ :(=]\D*)?|%\D*")
_SECTION = re.compile(
    r"(dose )?(cohorte?|kohorte|coorte|level|dl|dosisstufe|stufe|palier|niveau|nivel"
    r"|part|arm|group|stage|phase|dose|site)"
    r"[ :#]*(-?\d{1,2}[a-c]?|\b[a-e]|\b[ivx]+)( ?[:(,].*| [-–—] .*| \d[\d.,]* ?[a-z].*| [a-z]\D*)?"
    r"|(\d(st|nd|rd|th)|first|second|third) (cohort|(dose )?level)"
    r"|(dose[ -])?(escalation|expansion|backfill)\D*"
)
_SLOT = re.compile(
    r"(tb[dca]|slot|open|vacant|available|reserved|placeholder|spare)( slot)?([ #]*\(?\d{1,2}(\.\d)?\)?)?"
    r"|(next|new|replacement|planned) (patient|subject|pt|slot)( \d)?|to be \w+|not (yet )?\w+"
    r"|([\w]+-)?(x{2,}|\?+)|\d+(x+|\?+)|[\W_]+"
)
_LIKE_A_SLOT = re.compile(r"next|new|empty|free|none|blank|planned|replacement|frei|libre|a venir|vacante")
_EXAMPLE = re.compile(
    r"(example|beispiel|exemple|ejemplo|e\.g\.)( .*|:.*)?|(test|dummy|sample) (patient|subject)( \d)?"
)
_NOTE = re.compile(r"eof|end( of \w+)?|[*†].*|.*:( .*)?|\S+( \S+){3,}|(notes?|comments?|key|legend)")
_UNTREATED = re.compile(
    r"screen(ing)?[ -]?fail\w*|sf|(not|never) (dosed|treated|enrolled|eligible|randomi[sz]ed)|ineligible|untreated"
    r"|(in )?screening|withdr\w+( consent)? (before|prior to|pre-?) ?(first )?(dos|treat)\w+"
)
_NUMBERED_WORD = re.compile(r"(test|dummy|demo|training|total|pending|slot|tb[dca])[-_ .#]*\d[\d.-]*")
_MADE_UP = re.compile(
    r"(?<![a-z])(z{2,}[ _-]?)?(test(ing)?|tst|dummy|demo|training|uat|fake|sample|example|practice|prueba|essai|muster)"
    r"(patient|subject|subj|pat|pt|record|user)?(?![a-z])|^z{3,}|测试"
)
_FAILED_FLAG = re.compile(r"(is)?screen(ing)?fail(ed|ure)?(flag|yn)?")
_MORE_THAN_AN_ID = re.compile(r"\d ?[*†‡]+$|\d ?[(\[].*[^\W\d]{2}|\d [-–] [^\W\d]{3}")
_TWO_IDS = re.compile(r"\d(, | ?& ?| and | or )\S*\d")
_DELETED = r"archived|deleted|archiviert|geloscht|supprime|eliminado|voided"
_DELETED_FLAG = re.compile(
    rf"(is|record|row|participant|subject|patient)?(is)?({_DELETED})(flag|yn|record)?|recordinactive"
)
_STATUS = re.compile(r"(record|row|participant|subject|patient|enroll?ment|study|screening)?(status|statut|estado)")
_DELETED_STATUS = re.compile(rf"{_DELETED}|archive|void|entered in error|duplicate( record| entry)?|auto-removed")


@dataclass(frozen=True)
class _Stray:
    why: str
    is_sure: bool = False
    """It is skipped even if it holds an outcome. Otherwise that is a fault."""
    is_a_person: bool = False
    is_a_slot: bool = False


def keep_patients(context: Context, columns: dict[str, str]) -> bool:
    """Leaves only the patients' rows in the sheet, and says whether any that it took out were people.

    `columns` has the field that each column may hold.
    """
    judge, kept, people, dosed = _Judge(context, columns), [], [], set()
    for row in context.sheet.rows:
        if len(context.faults) > MAX_FAULTS:
            break
        stray, name = judge.stray(row), id_of(row, context.id_column)
        if stray is None and (problem := judge.problem(row)):
            context.faults.append(fault_at(row, context.id_column, problem))
        elif stray is None:
            kept.append(row)
            if context.asides:
                context.asides[-1][1].append(row)
            if name not in dosed and judge.has_dose(row):
                dosed.add(name)
                check_patient_count(len(dosed))  # now, since judging every row of a huge file is slow
        elif judge.has_outcome(row) and not stray.is_sure:
            cause = f"got {show(name)}; the row looks like {stray.why}, but has an outcome. Correct it, or delete it."
            context.faults.append(fault_at(row, context.id_column, cause))
        else:
            context.sheet.skipped.append(Skipped(row.place, stray.why))
            if stray.is_a_person:
                people.append(row)
            elif not stray.is_a_slot:
                context.asides.append((row, []))
    context.keep_rows(kept)
    kept_ids = {id_of(row, context.id_column) for row in kept}
    _warn_of_skipped_people(context, judge, people, kept_ids)
    if odd := sorted(kept_ids & (judge.odd_ids | _find_made_up(context, kept_ids))):
        message = f"These ids may be no real patient's, but would be stored: {listing(odd)}. If so, delete their rows."
        context.doubt("unusual_id", message, odd)
    return bool(people)


def _warn_of_skipped_people(context: Context, judge: "_Judge", people: list[Row], kept_ids: set[str]) -> None:
    """A deleted row is in doubt if it is all that the file has of someone who is on record, or had an outcome."""
    rows = [(id_of(row, context.id_column), row) for row in people]
    felt = [(name, row) for name, row in rows if judge.has_outcome(row) or name in judge.known]
    if not felt:
        return
    places = listing([row.place for _, row in felt])
    message = f"Skipped as deleted or never treated, though it has an outcome or is on record here: {places}."
    gone = {name for name, row in felt if name not in kept_ids and (name in judge.known or not judge.says_no(row))}
    if gone:
        context.doubt("records_skipped", message, gone)
    else:
        context.warnings.append(Reason(code="records_skipped", message=message, value=len(felt)))


def _find_made_up(context: Context, ids: set[str]) -> set[str]:
    """Return the new ids that people give to a record which only tries a system out."""
    if ORDER in context.sheet.columns:  # our own export
        return set()
    new = ids - context.known.keys()
    nines = {name for name in new if re.fullmatch(r"9{3,9}", name) and f"{name[:-1]}8" not in ids}
    return nines | {name for name in new if _MADE_UP.search(plain_text(name))}


def check_patient_count(count: int) -> None:
    if count > MAX_PATIENTS:
        raise unreadable(f"it has over {MAX_PATIENTS:,} patients, the most in a trial.", "limit_exceeded")


class _Judge:
    def __init__(self, context: Context, columns: dict[str, str]) -> None:
        self._context, self._id, self._columns = context, context.id_column, columns
        sheet = context.sheet
        self.known = context.known.keys()
        # Only a table that people keep has stray rows. In our own export any text may be an id.
        self._is_kept_by_hand = sheet.is_table and ORDER not in sheet.columns
        self._names = {each: re.sub(r"[\W_]", "", plain_text(each)) for each in sheet.columns if each not in columns}
        self._flags = [each for each, name in self._names.items() if _DELETED_FLAG.fullmatch(name)]
        self._failures = [each for each, name in self._names.items() if _FAILED_FLAG.fullmatch(name)]
        self._actives = [each for each, name in self._names.items() if name in ("recordactive", "isrecordactive")]
        self._statuses = [each for each, name in self._names.items() if _STATUS.fullmatch(name)]
        # Anywhere else, "removed" may be a treated patient who left the study.
        self._is_openclinica = {"studysubjectid", "subjectstatus"} <= set(self._names.values())
        self._left = sheet.columns[: sheet.columns.index(self._id)][:3] if self._id in sheet.columns else []
        self._doses, self._outcomes = self._holding("arm", "dose", *DRUGS), self._holding("toxicity", "efficacy")
        ids = {id_of(row, self._id) for row in context.rows_with(self._id)}
        self._has_numbered_ids = any(re.fullmatch(r"\S*\d\S*", each[:MAX_TEXT]) for each in ids | self.known)
        self.odd_ids = _unlike_the_rest(ids) - self.known if self._is_kept_by_hand else set()
        annotated = {each for each in ids if _MORE_THAN_AN_ID.search(each[:MAX_TEXT])}
        if self._id != "patient_id":  # under our own header, an id may have any punctuation
            annotated |= {each for each in ids if _TWO_IDS.search(each[:MAX_TEXT])}
        # Where most ids are written so, that is their form.
        self._annotated = annotated if 2 * len(annotated) <= len(ids | self.known) else set()
        self._in_words = {each for each in self._outcomes if _is_mostly_words(context.rows_with(each), each)}

    def _holding(self, *fields: str) -> list[str]:
        return [column for column, field in self._columns.items() if field in fields]

    def has_dose(self, row: Row) -> bool:
        return any(not answers.is_pending(plain_text(row.cells[each])) for each in self._doses if each in row.cells)

    def has_outcome(self, row: Row) -> bool:
        cells = [row.cells[each] for each in self._outcomes if each in row.cells]
        return any(not answers.is_pending(plain_text(cell)) and not self._is_remark(cell) for cell in cells)

    def says_no(self, row: Row) -> bool:
        return all(answers.answer(row.cells[column]) is False for column in self._outcomes if column in row.cells)

    @staticmethod
    def _is_remark(cell: Cell) -> bool:
        return bool(re.search(r"=|^[(\[]|^y(es)? ?/ ?no?$", plain_text(cell)) or _UNTREATED.fullmatch(plain_text(cell)))

    def stray(self, row: Row) -> _Stray | None:
        if not self._context.sheet.is_table:
            return None
        if self._is_deleted(row):
            return _Stray("a deleted or archived record", is_sure=True, is_a_person=True)
        if not self._is_kept_by_hand:
            return None
        name = id_of(row, self._id)
        if any(re.fullmatch(rf"({_TOTAL}):?", plain_text(row.cells[each])) for each in self._left if each in row.cells):
            return _Stray("a total", is_sure=name not in self.known and (not name or name.isdigit()))
        if name not in self.known and (found := self._by_label(plain_text(name)) if name else self._with_no_id(row)):
            return found
        return _Stray("a person who was not treated", is_a_person=True) if self._is_untreated(row) else None

    def _is_deleted(self, row: Row) -> bool:
        def cells(columns: Collection[str]) -> list[str]:
            return [plain_text(row.cells[each]) for each in columns if each in row.cells]

        return (
            any(answers.answer(each) or each == "x" or _DELETED_STATUS.fullmatch(each) for each in cells(self._flags))
            or any(answers.answer(each) is False for each in cells(self._actives))
            or any(
                _DELETED_STATUS.fullmatch(each) or (each == "removed" and self._is_openclinica)
                for each in cells(self._statuses)
            )
        )

    def _is_untreated(self, row: Row) -> bool:
        if any(answers.answer(row.cells[each]) for each in self._failures if each in row.cells):
            return True
        columns = (*self._doses, *self._statuses, *self._outcomes)
        said = [plain_text(row.cells[each]) for each in columns if each in row.cells]
        # One who is still in screening may hold a slot.
        has_a_dose = any(re.search(r"\d", plain_text(row.cells.get(each, ""))) for each in self._doses)
        return any(_UNTREATED.fullmatch(each) and not (has_a_dose and each.endswith("screening")) for each in said)

    def _by_label(self, text: str) -> _Stray | None:
        bare = text.strip("-–—=*#_[]<> ") or text
        # Where patients go by initials, ALL or NA may be one.
        is_a_word = self._has_numbered_ids or " " in bare
        if _SUMMARY.fullmatch(bare) or (is_a_word and len(bare) > 1 and _LIKE_A_SUMMARY.fullmatch(bare)):
            return _Stray("a total", is_sure=True)
        if _EXAMPLE.fullmatch(bare):
            return _Stray("an example", is_sure=True)
        if _SECTION.fullmatch(bare) or re.fullmatch(rf"[\d.,]+(?:{POWER})? ?{UNIT.pattern}(?<![\d ][gl])( \D*)?", bare):
            return _Stray("a section's title")
        if _SLOT.fullmatch(bare.strip("()") or bare) or (
            is_a_word and (answers.is_pending(bare) or _LIKE_A_SLOT.fullmatch(bare))
        ):
            return _Stray("an open slot", is_a_slot=True)
        return _Stray("a note") if _NOTE.fullmatch(text) and len(re.findall(r"[a-z]", text)) > 2 else None

    def _with_no_id(self, row: Row) -> _Stray | None:
        first = plain_text(next(iter(row.cells.values()), ""))
        if re.fullmatch(rf"({_TOTAL}|sum|mean|average|median|count)( \w+)?:?|n ?= ?\d+", first):
            return _Stray("a total", is_sure=True)
        if any(re.fullmatch(rf"({_TOTAL}):?", plain_text(row.cells.get(each, ""))) for each in self._columns):
            return _Stray("a total", is_sure=True)
        fields = {self._columns.get(column) for column, cell in row.cells.items() if not self._is_remark(cell)}
        if not fields & set(self._columns.values()):
            return _Stray("a note, or units")
        filled = {self._columns.get(column) for column in row.cells if not self._is_placeholder(row, column)}
        if filled <= {"arm", "dose", "cohort", "track", "site"} or (len(row.cells) == 1 and _SECTION.fullmatch(first)):
            return _Stray("an open slot, or a section's title", is_sure=True)
        return None

    def _is_placeholder(self, row: Row, column: str) -> bool:
        """Whether a cell is one that a slot has before its patient does, such as the slot's own number."""
        text = plain_text(row.cells[column])
        if self._is_remark(text) or answers.is_pending(text) or hints.COMMENTS.search(plain_text(column)):
            return True
        is_a_number = column in self._left or "slot" in self._names.get(column, "")
        return column not in self._columns and bool(
            _SLOT.fullmatch(text) or (is_a_number and re.fullmatch(r"\w?\d{1,2}([.-]?\w)?", text))
        )

    def problem(self, row: Row) -> str | None:
        """With the id of a row that is not plainly stray."""
        name = id_of(row, self._id)
        if not name:
            return "it is blank; give every row its patient's id." if self._columns.keys() & row.cells.keys() else None
        if name not in self.known and is_in_scientific_form(name):
            return f"got {show(name)}; a program seems to have written the id as a rounded number. Write it in full."
        if name in self.known or not self._is_kept_by_hand:
            return None
        if name in self._annotated:
            return f"got {show(name)}; write one id alone, and put any remark in another column."
        if len(name) > 2 and (found := claim(name)) and found.field == "patient_id" and self._is_a_header(row):
            return "another table starts here, with other headers; put each table in a file of its own."
        has_count = any(values.readings(row.cells[each]) for each in self._in_words if each in row.cells)
        has_only_a_dose = not self.has_outcome(row) and any(each in row.cells for each in self._doses)
        if name in self.odd_ids and (has_count or has_only_a_dose):
            return (
                f"got {show(name)}, which is unlike the other ids; delete the row, or if it is a patient, enroll them."
            )
        return mangling(row, self._id)

    def _is_a_header(self, row: Row) -> bool:
        return sum(self._context.mapping.recognizes(plain_text(cell)) for cell in row.cells.values()) > 1


def _is_mostly_words(rows: list[Row], column: str) -> bool:
    return 2 * sum(plain_text(row.cells[column])[:1].isalpha() for row in rows) > len(rows)


def _unlike_the_rest(ids: set[str]) -> set[str]:
    """Words, among ids that are numbered in one way. Such a word may be "total" in a language that is not known."""
    worded = {each for each in ids if not re.search(r"\d", each) and len(set(filter(str.isalpha, each.casefold()))) > 2}
    worded |= {each for each in ids if _NUMBERED_WORD.fullmatch(plain_text(each))}
    shapes = Counter(re.sub(r"\d+", "9", each) for each in ids - worded if re.search(r"\d", each))
    return worded if max(shapes.values(), default=0) >= max(2, len(worded)) else set()
