"""The fields of a table's design, which the rules read. `design.py` adds the checks that run those rules."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from decision_engines.designs.rule_table.rows import Row
from decision_engines.engine.standard.design import StandardDesign, Steering, Titration, check_cohort_fits
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Count, Probability

MAX_ROWS = 200


class TableFields(StandardDesign):
    own_starts = ("max_reversals",)

    cohort_size: Count = 3
    max_patients: Count
    steer_by: Steering = "toxicity"
    """What the rows count as an event: a DLT, or with efficacy a response."""
    counts: Literal["dose", "cohort"] = "dose"
    """Whom the rows count: everyone at the current dose, or only the latest cohort."""
    rows: Annotated[tuple[Row, ...], Field(min_length=1, max_length=MAX_ROWS)]
    """When a cohort's outcomes are in, the first row that matches its counts applies."""
    max_reversals: Count | None = None
    """End after the rows have turned this many times between up and down."""
    reversals_counted: Literal["all", "up_to_down", "down_to_up"] = "all"
    """Which turns count towards that."""
    target: Probability | None = None
    """The rate of events whose dose is estimated and selected, if no row has ended the trial."""
    titration: Titration = False

    @model_validator(mode="after")
    def _options_fit_together(self) -> Self:
        check_cohort_fits(self.cohort_size, self.max_patients)
        if self.target is not None and not self.has_amounts:
            raise InvalidInputError("doses", "the target's dose is estimated from amounts; add them, or remove target.")
        if self.reversals_counted != "all" and self.max_reversals is None:
            raise InvalidInputError("reversals_counted", "it has no effect without max_reversals; add that.")
        if self.titration and self.counts == "cohort":
            raise InvalidInputError("titration", "it needs rows that count everyone at a dose; set counts to dose.")
        for index, row in enumerate(self.rows):
            if row.chance is not None and (self.cohort_size > 1 or (row.size or 1) > 1):
                problem = "a biased coin needs cohorts of one; set cohort_size to 1, and give this row no size."
                raise InvalidInputError(f"rows.{index}.chance", problem)
        return self

    @property
    def treats_whole_cohorts(self) -> bool:
        return all(row.chance is None for row in self.rows)

    @property
    def uses_toxicity(self) -> bool:
        return self.steer_by == "toxicity"

    @property
    def toxicity_target(self) -> float | None:
        return self.target if self.uses_toxicity else None

    @property
    def event(self) -> str:
        """What the rows count, in a sentence."""
        return "DLT" if self.uses_toxicity else "response"
