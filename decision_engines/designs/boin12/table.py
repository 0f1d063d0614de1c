"""The table of ranks for a protocol, from the same rules that run the trial."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from decision_engines.designs.boin12 import utility
from decision_engines.designs.boin12.design import BOIN12Design
from decision_engines.designs.boin12.rules import BOIN12Rules
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard.responses import Responses
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics.arrays import TIE, rounded
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import CountFromZero, Document

MOST_PATIENTS = 36
USUAL_PATIENTS = (0, 3, 6, 9)
_CLOSED = {"toxicity": "toxic", "futility": "futile"}
_Ranks = int | None | list[int | None]


class RankRequest(Document):
    design: BOIN12Design
    patients: Annotated[tuple[CountFromZero, ...], Field(min_length=1)] = USUAL_PATIENTS
    """The numbers of patients at a dose that the table covers."""

    @model_validator(mode="after")
    def _sizes_are_distinct_and_small(self) -> Self:
        if len(set(self.patients)) < len(self.patients):
            raise InvalidInputError("patients", "a number is listed twice; list each once.")
        if max(self.patients) > MOST_PATIENTS:
            problem = f"got {max(self.patients)}; the table goes up to {MOST_PATIENTS} patients at a dose."
            raise InvalidInputError("patients", problem, "limit_exceeded")
        return self


class RankRow(Result):
    n: int
    toxicities: int
    responses: int
    both: int | None
    """The patients who had both. Null where the utilities sum to 100, as it then makes no difference."""
    desirability: float
    rank: int | None
    """The higher, the more desirable. Null if these counts close the dose."""
    closed_for: Literal["toxicity", "futility"] | None


class RankTable(Result):
    lambda_e: float
    lambda_d: float
    rank_by_n_then_toxicities_then_responses: dict[str, list[list[_Ranks]]]
    """Where rows are split, each entry is a list, from the fewest possible patients with both to the most."""
    rows: list[RankRow]
    notes: list[str]

    def as_text(self) -> TextTable:
        """With a column for each count of responses, so that it fits a page."""
        is_split, columns = self.rows[0].both is not None, range(self.rows[-1].n + 1)
        lines: dict[tuple[object, ...], dict[int, str]] = {}
        for each in self.rows:
            line = lines.setdefault((each.n, each.toxicities, *[each.both] * is_split), {})
            line[each.responses] = _CLOSED[each.closed_for] if each.closed_for else str(each.rank)
        rows = [[*map(str, counts), *(lines[counts].get(each, "") for each in columns)] for counts in sorted(lines)]
        headings = ["Patients", "Toxicities", *["With both"] * is_split, "0 responses", *map(str, columns[1:])]
        return TextTable("Ranks of desirability", headings, rows, " ".join(self.notes))


def rank_table(design: BOIN12Design, patients: Sequence[int]) -> RankTable:
    is_split = abs(design.utility_neither + design.utility_both - 100) > TIE
    rows = _rows(BOIN12Rules(design), list(_counts(sorted(patients), is_split)), is_split)
    cells: dict[tuple[int, int, int], list[int | None]] = {}
    for row in rows:
        cells.setdefault((row.n, row.toxicities, row.responses), []).append(row.rank)
    return RankTable(
        lambda_e=design.boundaries[0],
        lambda_d=design.boundaries[1],
        rank_by_n_then_toxicities_then_responses={
            str(n): [[cells[n, y, e] if is_split else cells[n, y, e][0] for e in range(n + 1)] for y in range(n + 1)]
            for n in sorted(patients)
        },
        rows=rows,
        notes=list(_notes(design)),
    )


def _counts(sizes: Sequence[int], is_split: bool) -> Iterator[tuple[int, int, int, int]]:
    for n in sizes:
        for toxicities, responses in product(range(n + 1), repeat=2):
            possible = range(max(toxicities + responses - n, 0), min(toxicities, responses) + 1)
            yield from ((n, toxicities, responses, both) for both in (possible if is_split else possible[:1]))


def _rows(rules: BOIN12Rules, counts: list[tuple[int, int, int, int]], is_split: bool) -> list[RankRow]:
    """Each row is a trial with one dose."""
    patients, toxicities, responses, both = np.array(counts).T[..., None]
    first = np.zeros(len(counts), dtype=np.intp)
    tally = Tally.complete(
        patients, toxicities, first, first, first > 0, Responses(patients, patients, responses, both)
    )
    evidence = utility.evidence(rules.design, tally)
    toxic = rules.eliminated(patients, toxicities, rules.design.exclusion_cutoff + TIE)
    futile, values = rules.futile(tally, evidence, toxic), evidence.desirability[:, 0]
    ranks = 1 + np.searchsorted(np.sort(values[~(toxic | futile)[:, 0]]), values - TIE)
    return [
        RankRow(
            n=n,
            toxicities=y,
            responses=e,
            both=with_both if is_split else None,
            desirability=value,
            rank=None if is_toxic or is_futile else rank,
            closed_for="toxicity" if is_toxic else "futility" if is_futile else None,
        )
        for (n, y, e, with_both), value, rank, is_toxic, is_futile in zip(
            counts, rounded(values), ranks.tolist(), toxic[:, 0], futile[:, 0], strict=True
        )
    ]


def _notes(design: BOIN12Design) -> Iterator[str]:
    low, high = design.boundaries
    yield f"If the current dose's toxicity rate is above {high:.1%}, go down."
    if design.explore_patients:
        yield f"If not, and it is open and has at least {design.explore_patients} patients, try an untried dose above."
    yield "Otherwise take the largest rank among it and its open neighbours, and the higher dose on a tie."
    yield f"Leave out the higher one if the rate is above {low:.1%} with at least {design.stay_patients} patients."
    yield "Toxicity closes the doses above as well. Ranks can be compared only within one table."
    if design.extra_safety:
        yield f"The lowest dose closes for toxicity sooner, at a cutoff of {design.exclusion_cutoffs[0]:g}."
    if design.window_days:
        yield "The table holds only while no outcome is pending."
