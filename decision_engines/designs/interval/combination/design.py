"""The design document of BOIN for two drugs."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from decision_engines.designs.interval.design import BOINDesign
from decision_engines.trial.decision import Dose
from decision_engines.trial.design import Doses
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Flag, Name
from decision_engines.trial.grid import Drug, Grid

MOST_PAIRS = 20
_TwoOrMore = Annotated[Doses, Field(min_length=2)]


class CombinationDesign(BOINDesign):
    """BOIN for two drugs that are given together."""

    # These fields of BOIN's need one ladder of doses. A class variable takes a field out of the document.
    doses: ClassVar[tuple[float, ...]] = ()  # type: ignore[misc]
    extra_doses: ClassVar[tuple[float, ...]] = ()  # type: ignore[misc]
    dose_unit: ClassVar[None] = None  # type: ignore[misc]
    backfill: ClassVar[None] = None  # type: ignore[misc]

    kind: Literal["boin_combination"]  # type: ignore[assignment]
    doses_a: _TwoOrMore
    """The first drug's amounts, from the lowest. Arms are numbered through the second drug's doses at each in turn."""
    dose_unit_a: Name | None = None
    """Such as mg."""
    doses_b: _TwoOrMore
    """The second drug's amounts, from the lowest."""
    dose_unit_b: Name | None = None
    avoid_toxic_neighbors: Flag = True
    """Do not raise a drug to a dose that has been too toxic with as much of the other drug, or less."""

    @model_validator(mode="after")
    def _grid_is_small(self) -> Self:
        if (pairs := len(self.doses_a) * len(self.doses_b)) > MOST_PAIRS:
            problem = f"with doses_a it makes {pairs} pairs, and the most is {MOST_PAIRS}; list fewer."
            raise InvalidInputError("doses_b", problem)
        return self

    @property
    def grid(self) -> Grid:
        return Grid(Drug("Drug A", self.doses_a, self.dose_unit_a), Drug("Drug B", self.doses_b, self.dose_unit_b))

    def dose(self, arm: int) -> Dose:
        """Neither drug's amount stands for the pair."""
        return Dose(arm=arm, amount=None if arm else 0, unit=None, label=super().dose(arm).label)
