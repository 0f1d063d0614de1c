"""The design document of an ascending-dose study."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from decision_engines.engine.standard.design import StandardDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_DOSES, MAX_PATIENTS, Count, CountFromZero

_ONE_A_DOSE = Field(min_length=1, max_length=MAX_DOSES)


class AscendingDoseDesign(StandardDesign):
    rule_counts_placebo: ClassVar[bool] = True
    usual_review: ClassVar[Literal["never", "every_cohort"]] = "every_cohort"

    kind: Literal["ascending_dose"]
    active_per_cohort: Count | Annotated[tuple[Count, ...], _ONE_A_DOSE] = 6
    """Patients on the drug: one number, or one for each dose."""
    placebo_per_cohort: CountFromZero | Annotated[tuple[CountFromZero, ...], _ONE_A_DOSE] = 2  # type: ignore[assignment]
    """Patients on placebo: one number, or one for each dose."""
    stop_at_toxicities: Count | Annotated[tuple[Count, ...], _ONE_A_DOSE] = 2
    """A dose closes when this many of one cohort have a DLT, on either arm: one number, or one for each dose."""

    @model_validator(mode="after")
    def _numbers_fit_the_doses(self) -> Self:
        for field in ("active_per_cohort", "placebo_per_cohort", "stop_at_toxicities"):
            if isinstance(given := getattr(self, field), tuple) and len(given) != len(self.dose_arms):
                problem = f"got {len(given)} numbers for {len(self.dose_arms)} doses; give one, or one for each dose."
                raise InvalidInputError(field, problem + " Extra doses come last." * bool(self.extra_doses))
        sizes = {arm: self.count_active(arm) + self.count_placebo(arm) for arm in self.dose_arms}
        for arm, size in sizes.items():
            if self.find_limit(arm) > size:
                problem = f"the cohort at {self.name(arm)} has {size}, so it could never reach {self.find_limit(arm)}"
                raise InvalidInputError("stop_at_toxicities", f"{problem}; lower it.")
        if sum(sizes.values()) > MAX_PATIENTS:
            problem = f"the cohorts come to over {MAX_PATIENTS:,} patients; make them smaller."
            raise InvalidInputError("active_per_cohort", problem, "limit_exceeded")
        return self

    @property
    def has_cohort_placebo(self) -> bool:
        given = self.placebo_per_cohort
        return any(given) if isinstance(given, tuple) else given > 0

    def count_active(self, arm: int) -> int:
        return _at(self.active_per_cohort, arm)

    def count_placebo(self, arm: int) -> int:
        return _at(self.placebo_per_cohort, arm)

    def find_limit(self, arm: int) -> int:
        return _at(self.stop_at_toxicities, arm)


def _at(given: int | tuple[int, ...], arm: int) -> int:
    return given[arm - 1] if isinstance(given, tuple) else given
