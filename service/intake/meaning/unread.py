"""Refuse a file while a column that was not read looks, by its values, like a field that the trial needs."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice

from decision_engines import Patient
from decision_engines.trial.patients import BACKFILL, EXPANSION
from service.intake.headers import unit_of, words
from service.intake.mapping import DateOrder, Source
from service.intake.meaning import answers, dates, hints, values
from service.intake.meaning.context import Context
from service.intake.meaning.entries import Entry
from service.intake.meaning.identity import id_of
from service.intake.meaning.parsing import Parser
from service.intake.sheet import Cell, fault_in
from service.intake.vocabulary import plain_text

_MARK = re.compile(r"x|\*|\+")
_CODE = re.compile(r"[!-~]{1,6}")
_TRACK_HEADING = re.compile(r"back ?fill|\bbf(fl)?\b|\bexpansion")
_ALL_IS_WELL = re.compile(
    r"ok|complete|final|confirm|agree|approve|accept|clear|valid|full|done|sufficient|adequate|as planned|per protocol"
)
_AWAITED = re.compile(
    r"\b(pending|await\w+|outstanding|provisional|preliminary|unconfirmed|(under|in) review|tb[cd]|ausstehend)\b"
)
_FEWEST_BASELINE_COLUMNS = 3
_CELLS_TRIED = 20  # reading every cell of a wide file as a date is slow
_SHORTEST_USUAL_WINDOW = 21  # days, for a design that states none
_OLDEST_START = timedelta(days=3653)


@dataclass(frozen=True)
class _Suspicion:
    field: str
    evidence: str
    """It quotes no cell, since a blinded caller may read it."""


@dataclass(frozen=True)
class _Places:
    baseline: set[str]
    """A run of unread columns before the dose, where a log has what was known at enrollment."""
    beside_toxicity: set[str]


def refuse_likely_fields(
    context: Context, columns: list[str], entries: dict[str, Entry], patients: list[Patient], read: dict[str, str]
) -> None:
    """Add a fault for each of these columns that may hold a field. `read` gives the column of each field."""
    # Someone whom the file lists with no dose may have one in an unknown column.
    standing = dict.fromkeys(entries) | {patient.patient_id: patient for patient in patients}
    has_starts = any("started_at" in entry.fields for entry in entries.values())
    read = {field: column for field, column in read.items() if has_starts or field != "started_at"}
    places = _find_places(context, read)
    for column in filter(context.rows_with, columns):
        if suspicion := next(_Column(context, column, entries, standing, read, places).find_suspicions(), None):
            cause = f"{suspicion.evidence}, so it may hold {suspicion.field}; map it, or ignore it."
            context.faults.append(fault_in(column, cause))


def _find_places(context: Context, read: dict[str, str]) -> _Places:
    columns = context.sheet.columns if context.sheet.is_table else []
    dose, toxicity = (
        columns.index(read[field]) if columns and field in read else None for field in ("arm", "toxicity")
    )
    early = set(columns[: min(dose or 0, toxicity or len(columns))]) - {context.id_column, *read.values()}
    beside = set() if toxicity is None else set(columns[max(toxicity - 1, 0) : toxicity + 2])
    return _Places(early if len(early) >= _FEWEST_BASELINE_COLUMNS else set(), beside)


class _Column:
    """One unread column, beside the patients as they would be stored without it."""

    def __init__(
        self,
        context: Context,
        column: str,
        entries: dict[str, Entry],
        standing: dict[str, Patient | None],
        read: dict[str, str],
        places: _Places,
    ) -> None:
        self._context, self._column, self._entries, self._read = context, column, entries, read
        self._design, self._heading = context.state.design, hints.spell_out(context.sheet.title(column))
        self._is_baseline, self._is_beside_toxicity = column in places.baseline, column in places.beside_toxicity
        self._meanings = set(words(context.sheet.title(column)))
        self._patients = {name: patient for name, patient in standing.items() if patient}
        filled = {cell for cell in context.cells(column) if not answers.is_pending(cell)}
        rows = (row for row in context.rows_with(column) if row.cells[column] in filled)
        self._listed = {id_of(row, context.id_column): row.cells[column] for row in rows}
        self._cells = {name: cell for name, cell in self._listed.items() if name in self._patients}
        self._is_other_analysis = bool(hints.OTHER_ANALYSIS.search(self._heading))
        self._is_background = self._is_other_analysis or bool(hints.BACKGROUND.search(self._heading))
        self._flags = _read_flags(self._cells, "toxicity" if hints.VERDICT.search(self._heading) else "")

    def find_suspicions(self) -> Iterator[_Suspicion]:
        """Yield the likeliest first."""
        # Comparing with the record would tell a blinded caller who is on which dose or track.
        may_see_doses = not self._context.is_blind
        if self._cells:
            yield from self._suspect_starts()
            yield from self._suspect_short_follow_up()
            yield from self._suspect_efficacy_flag()
            yield from self._suspect_named_flag()
            yield from self._suspect_short_treatment()
            yield from self._suspect_outcome()
            yield from self._suspect_track() if may_see_doses else ()
            yield from self._suspect_exceptions()
        yield from self._suspect_awaited_verdict()
        if self._listed and may_see_doses:
            yield from self._suspect_dose()

    def _suspect_starts(self) -> Iterator[_Suspicion]:
        lacks_starts, said = "started_at" not in self._read, self._meanings
        names_a_start = "day_one" in said or ("start" in said and said & {"dose", "treatment"})
        is_needed = self._context.needs_starts and (lacks_starts or (names_a_start and not said & {"other", "planned"}))
        if is_needed and 2 * len(self._days) >= len(self._cells) and self._may_be_starts(self._days):
            why = ", and this trial needs the start dates that the file lacks" if lacks_starts else " after the starts"
            yield _Suspicion("started_at", f"it has dates{why}")

    def _suspect_short_follow_up(self) -> Iterator[_Suspicion]:
        """Judge a column that shows a patient to have been followed, or treated, for less than the window."""
        context, heading = self._context, self._heading
        stated = self._design.window_days or context.state.stored.procedures.observation_days
        window = timedelta(days=stated or _SHORTEST_USUAL_WINDOW)
        if hints.DAYS_FOLLOWED.match(heading) and not (stated and "started_at" in self._read):
            counts = (
                days
                for name in self._list_cleared()
                if not (stated and self._patients[name].started_at)
                for days in _read_scores(self._cells[name])
            )
            if any(days < window.days for days in counts):
                yield _Suspicion("started_at" if stated else "evaluable", "it shows follow-up short of the window")
        is_of_the_window = not stated and hints.PROGRESS.search(heading) and hints.WINDOW.search(heading)
        if is_of_the_window and any(self._days.get(name, context.now) > context.now for name in self._list_cleared()):
            yield _Suspicion("toxicity", "it shows an open window for a patient whose toxicity is given as no")
        if hints.LEAVING.search(heading) and "followed_until" not in self._read:
            stays = self._measure_stays()
            if any(stay < window for name, stay in stays.items() if stated or self._counts_unasked(name)):
                yield _Suspicion(
                    "followed_until" if stated else "evaluable", "it shows a patient leaving inside the toxicity window"
                )
        elif hints.LAST_DOSE.search(heading):
            # A single dose, or a few days of doses for everyone, is the protocol's own schedule.
            short = {name for name, stay in self._measure_stays().items() if timedelta(0) < stay < window / 2}
            if any(map(self._counts_unasked, short)) and 2 * len(short) <= len(self._patients):
                yield _Suspicion("evaluable", "it shows a patient with no toxicity who had little of the treatment")

    def _measure_stays(self) -> dict[str, timedelta]:
        """Return the time from each start to the column's day, for those who count as free of toxicity."""
        staying = ((name, self._patients[name]) for name in self._days if self._is_counted_as_well(name))
        return {
            name: self._days[name] - patient.started_at
            for name, patient in staying
            if patient.started_at and not patient.followed_until
        }

    @cached_property
    def _days(self) -> dict[str, datetime]:
        has_dates = any(map(self._read_latest_day, islice(self._cells.values(), _CELLS_TRIED)))
        return {name: day for name, cell in self._cells.items() if has_dates and (day := self._read_latest_day(cell))}

    def _read_latest_day(self, cell: Cell) -> datetime | None:
        """Of the days that a cell could be, return the latest, since that gives the least follow-up."""
        now = self._context.now
        days = [day for day in dates.list_readings(cell, self._date_order, now) if day > now - _OLDEST_START]
        return max(days, default=None)

    @cached_property
    def _date_order(self) -> DateOrder | None:
        return self._context.mapping.date_order or dates.order_in_cells(self._cells.values(), self._context.now)

    def _may_be_starts(self, days: dict[str, datetime]) -> bool:
        if hints.WINDOW.search(self._heading):
            if "start" not in self._meanings and all(day < self._context.now for day in days.values()):
                return False  # every window has closed
        elif self._is_other_analysis or hints.OTHER_DAY.search(self._heading):
            return False
        if len(days) < len(self._patients) and all(self._patients[name].toxicity for name in days):
            return False  # the days of the toxicities
        recorded = ((self._patients[name].started_at, day) for name, day in days.items())
        return any(start is None or day.date() > start.date() for start, day in recorded)

    def _is_counted_as_well(self, name: str) -> bool:
        """Whether the patient counts, or will, as free of toxicity."""
        return self._patients[name].evaluable and self._patients[name].toxicity is not True

    def _list_cleared(self) -> list[str]:
        return [name for name in self._cells if self._context.is_cleared(self._patients[name])]

    def _counts_unasked(self, name: str) -> bool:
        """Whether the patient counts as free of toxicity now, though no column says that they are evaluable."""
        return self._context.is_cleared(self._patients[name]) and self._is_unsettled(name)

    def _suspect_short_treatment(self) -> Iterator[_Suspicion]:
        if self._flags or self._is_other_analysis or not (found := hints.EXPOSURE.search(self._heading)):
            return
        amounts = {name: amount for name, cell in self._cells.items() for amount in _read_scores(cell)}
        most = max(amounts.values(), default=0)
        if not most or (found["ever"] and not 14 <= most <= 30):  # such a count may run over several cycles
            return
        enough = hints.ENOUGH * ((100 if most > 2 else 1) if found["share"] else most)
        short = [
            name
            for name, amount in amounts.items()
            if (amount > hints.MOST_MISSED if found["missed"] else amount < enough)
        ]
        # A number that is low for most patients, such as that of days in hospital, measures something else.
        is_unusual = 2 * len(short) <= len(amounts) or hints.WINDOW.search(self._heading)
        if is_unusual and any(map(self._counts_unasked, short)):
            yield _Suspicion("evaluable", "it shows a patient with no toxicity who had little of the treatment")

    def _suspect_track(self) -> Iterator[_Suspicion]:
        if found := _TRACK_HEADING.search(self._heading):
            track = EXPANSION if found[0] == EXPANSION else BACKFILL
            if any(flag and self._patients[name].track != track for name, flag in self._flags.items()):
                yield _Suspicion("track", "it sets some patients apart from escalation")
        if BACKFILL not in self._context.tracks or "track" in self._read or self._is_explained():
            return
        groups = defaultdict(set)
        for name in self._patients:
            groups[plain_text(self._cells.get(name, ""))].add(name)
        fewest = min(groups.values(), key=len) if len(groups) == 2 else set()
        marked = self._find_marked()
        singled = marked or (fewest if fewest <= self._find_those_below_escalation() & self._cells.keys() else set())
        if singled - self._context.known.keys():
            yield _Suspicion("track", "it singles some patients out, and no column was read as their track")

    def _find_those_below_escalation(self) -> set[str]:
        """Return the patients who are listed after someone on a higher dose, as a backfill patient is."""
        below, highest = set(), None
        for name, patient in self._patients.items():
            if highest is not None and self._design.ladder.is_above(highest, patient.arm):
                below.add(name)
            else:
                highest = patient.arm
        return below

    def _suspect_efficacy_flag(self) -> Iterator[_Suspicion]:
        is_needed = self._design.reads_efficacy and "efficacy_evaluable" not in self._read
        is_of_efficacy = "efficacy" in self._meanings or self._heading.startswith("eff")
        is_left_out = bool(hints.LEFT_OUT.search(self._heading))
        is_of_counting = is_left_out or hints.COUNTED.search(self._heading) or self._heading == "efffl"
        against = (self._patients[name] for name, flag in self._flags.items() if flag is is_left_out)
        if is_needed and is_of_efficacy and is_of_counting and any(patient.efficacy_evaluable for patient in against):
            yield _Suspicion("efficacy_evaluable", "it says that some patients' efficacy may not count")

    def _suspect_named_flag(self) -> Iterator[_Suspicion]:
        """Judge a column whose heading hints at who counts."""
        is_left_out = bool(hints.LEFT_OUT.search(self._heading))
        is_counted = bool(hints.COUNTED.search(self._heading)) and not is_left_out
        is_seen_through = bool(hints.SEEN_THROUGH.search(self._heading))
        if self._is_other_analysis or not (
            is_left_out or ((is_counted or is_seen_through) and not self._is_background)
        ):
            return
        against = {name for name, flag in self._flags.items() if flag is is_left_out}
        unsettled = {name for name in self._patients if self._is_unsettled(name)}
        well = {name for name in unsettled if self._patients[name].toxicity is False}
        if self._flags and not is_left_out and all(self._flags.values()):
            against = well - self._flags.keys()  # a blank stands for no
        elif not self._flags and is_left_out and "reason" in self._heading:
            against = {name for name, cell in self._cells.items() if not re.match(r"no(ne)?$", plain_text(cell))}
        elif not self._flags and is_counted and len({self._cells[name] for name in well & self._cells.keys()}) == 2:
            against = well  # two codes of the unit's own
        if against & well:
            yield _Suspicion("evaluable", "it says that some patients may not count")
        elif (pending := sorted(against & unsettled)) and (is_left_out or not is_seen_through):
            self._context.doubt_counting(self._column, pending)

    def _is_unsettled(self, name: str) -> bool:
        return self._is_counted_as_well(name) and "evaluable" not in self._entries[name].fields

    def _suspect_outcome(self) -> Iterator[_Suspicion]:
        lacks_efficacy = self._design.reads_efficacy and "efficacy" not in self._read
        if lacks_efficacy and answers.are_responses(self._cells.values()):
            yield _Suspicion("efficacy", "it has categories of response, and no column was read as efficacy")
        may_be_efficacy = lacks_efficacy and hints.BENEFIT.search(self._heading) and "other" not in self._meanings
        if (self._is_background and not may_be_efficacy) or hints.TASK.match(self._heading):
            return
        if hints.VERDICT.search(self._heading) and self._contradicts_toxicity():
            yield _Suspicion("toxicity", "it is like the toxicities that were read, but differs for some patients")
        if self._is_about_a_field() or hints.COUNTED.search(self._heading) or hints.LEFT_OUT.search(self._heading):
            return
        is_scored = self._design.efficacy_scale.type != "binary"
        fits_endpoint = all(map(_read_scores, self._cells.values())) if is_scored else bool(self._flags)
        if self._flags and "toxicity" not in self._read and self._is_news("toxicity"):
            yield _Suspicion("toxicity", "it has yes or no, and no column was read as toxicity")
        elif lacks_efficacy and fits_endpoint and self._is_news("efficacy"):
            yield _Suspicion("efficacy", "its values fit the endpoint, and no column was read as efficacy")

    def _is_about_a_field(self) -> bool:
        return bool(self._meanings & {"id", "number", "cohort", "site", "level", "arm", "event", "organ"})

    def _is_news(self, outcome: str) -> bool:
        return any(getattr(self._patients[name], outcome) is None for name in self._cells)

    def _contradicts_toxicity(self) -> bool:
        pairs = [(flag, self._patients[name].toxicity) for name, flag in self._flags.items()]
        agreeing = [flag == toxicity for flag, toxicity in pairs if toxicity is not None]
        # "Reviewed" is a yes for everyone, whatever their outcome.
        is_all_yes = all(self._flags.values()) and len(self._flags) == len(self._patients)
        return not (all(agreeing) or is_all_yes) and (
            2 * sum(agreeing) >= len(agreeing) or pairs == [(False, True)] * len(pairs)
        )

    def _suspect_exceptions(self) -> Iterator[_Suspicion]:
        """Judge a column whose heading explains nothing, and which is alike for all but a few patients."""
        if self._is_explained() or (self._is_baseline and not hints.BARE_FLAG.fullmatch(self._heading)):
            return
        toxic = {name for name, patient in self._patients.items() if patient.toxicity}
        well = {name for name, patient in self._patients.items() if patient.evaluable and patient.toxicity is False}
        marked = self._find_marked()
        yes = marked or {name for name, flag in self._flags.items() if flag}
        if self._is_beside_toxicity and toxic and toxic <= yes and 0 < 2 * len(yes & well) < len(well):
            yield _Suspicion("toxicity", "it is like the toxicities that were read, but takes in more patients")
        singled = marked or self._find_failing()
        # A patient with a toxicity always counts, so a flag that takes in one of them is about something else.
        if singled & well and not singled & toxic and "evaluable" not in self._read:
            yield _Suspicion("evaluable", "it singles out some patients who had no toxicity")

    def _find_failing(self) -> set[str]:
        """Return the few who have something else, where most have a yes or a word such as Agreed."""
        texts = {name: plain_text(cell) for name, cell in self._cells.items()}
        passing = {name for name, text in texts.items() if self._flags.get(name) or _ALL_IS_WELL.match(text)}
        others = texts.keys() - passing if 2 * len(passing) > len(texts) else set()
        if any(hints.FIRST_CYCLE.search(text) for text in (self._heading, *(texts[name] for name in passing))):
            return others
        # Beside a plain "Completed", a patient may rightly be ongoing, or have progressed.
        return {name for name in others if not hints.BACKGROUND.search(texts[name])}

    def _suspect_awaited_verdict(self) -> Iterator[_Suspicion]:
        """Judge a column in which a verdict is still awaited for a patient whose toxicity is given as no."""
        context = self._context
        if hints.VERDICT.search(self._heading):
            may_be_verdicts = not (self._is_background or self._days)  # dates are of the committee's meetings
        else:
            texts = (plain_text(cell) for cell in self._cells.values())
            are_verdicts = self._flags or all(_ALL_IS_WELL.match(text) or _AWAITED.match(text) for text in texts)
            may_be_verdicts = bool(are_verdicts) and self._is_beside_toxicity and not self._is_explained()
        for row in context.rows_with(self._column) if may_be_verdicts else ():
            patient = self._patients.get(id_of(row, context.id_column))
            if patient and context.is_cleared(patient) and _AWAITED.search(plain_text(row.cells[self._column])):
                yield _Suspicion("toxicity", "it is not yet settled for a patient whose toxicity is given as no")

    def _is_explained(self) -> bool:
        """Whether the heading says what the column is, so that its shape alone is no cause for doubt."""
        named = (hints.COUNTED, hints.LEFT_OUT, hints.SEEN_THROUGH, hints.COMMENTS)
        is_named = any(hint.search(self._heading) for hint in named) or hints.TASK.match(self._heading)
        return bool(is_named or self._is_background or self._is_about_a_field() or self._meanings & {"toxicity", "dlt"})

    def _find_marked(self) -> set[str]:
        """Return the few who have a yes, as a bare mark or under a code. Any clinical finding is a yes for a few."""
        yes = {name for name, flag in self._flags.items() if flag}
        if self._is_beside_toxicity and not (self._flags or self._meanings & {"grade", "detail"}):
            yes = {name for name, cell in self._cells.items() if _CODE.fullmatch(plain_text(cell))}
        is_bare = len(yes) == len(self._cells) or (
            2 * len(yes) < len(self._flags) and hints.BARE_FLAG.fullmatch(self._heading)
        )
        return yes if is_bare and 2 * len(yes) < len(self._patients) else set()

    def _suspect_dose(self) -> Iterator[_Suspicion]:
        are_levels = all(re.match(r"dl ?\d|dose level", plain_text(cell)) for cell in self._listed.values())
        is_something_else = self._is_background or self._meanings & {"detail", "cohort", "id", "number", "grade"}
        if self._flags or "other" in self._meanings or (is_something_else and not are_levels):
            return
        parser = Parser("dose", Source.model_construct(field=self._column), self._context)
        is_an_amount = "dose" in self._meanings or bool(unit_of(parser.title))
        are_doses = [isinstance(parser.attempt(cell), int) for cell in self._listed.values()]
        if parser.unit_problems or not (any(are_doses) if is_an_amount else all(are_doses)):
            return
        recorded = {name: patient.arm for name, patient in self._patients.items()}
        agreeing = [parser.attempt(cell) == recorded.get(name) for name, cell in self._listed.items()]
        # Small bare numbers may be anything, such as a slot in a cohort.
        is_plain = any(min(values.readings(cell).values(), default=10) >= 10 for cell in self._listed.values())
        if not all(agreeing) and is_plain and ("arm" not in self._read or 2 * sum(agreeing) >= len(agreeing)):
            field = "dose" if all(are_doses) else "dose or given_amount"
            yield _Suspicion(field, "it has doses of this trial that are not the ones that would be stored")


def _read_flags(cells: dict[str, Cell], field: str) -> dict[str, bool]:
    """Return each patient's yes or no, or nothing if the column holds anything else."""
    flags = {}
    for name, cell in cells.items():
        flag = True if _MARK.fullmatch(plain_text(cell)) else answers.answer(cell, field)
        flag = answers.answer(re.split(r" ?[-–:;,(]", plain_text(cell))[0]) if flag is None else flag
        if flag is None:
            return {}
        flags[name] = flag
    return flags


def _read_scores(cell: Cell) -> list[float]:
    """Return the number in a cell such as 9, 9% or 9/28."""
    return list(values.readings(re.sub(r" ?(%|(/|of) ?\d+)$", "", plain_text(cell))).values())
