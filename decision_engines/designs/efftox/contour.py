"""The trade-off contour, and the desirability that it defines (Thall et al. 2014, equation 2)."""

from functools import cached_property
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from decision_engines.numerics.arrays import Floats
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Document, Probability

_EXPONENTS = (0.05, 200.0)


class Contour(Document):
    """Three equally desirable pairs: (efficacy_at_no_toxicity, 0), (1, toxicity_at_full_efficacy), and one between."""

    efficacy_at_no_toxicity: Annotated[float, Field(strict=True, ge=0, lt=1)]
    """The first: this efficacy rate, with no toxicity."""
    toxicity_at_full_efficacy: Annotated[float, Field(strict=True, gt=0, le=1)]
    """The second: this toxicity rate, with efficacy for all."""
    efficacy: Probability
    """The efficacy rate of the third, which lies between them."""
    toxicity: Probability
    """The toxicity rate of the third."""

    @model_validator(mode="after")
    def _has_a_solution(self) -> Self:
        if self.efficacy <= self.efficacy_at_no_toxicity:
            raise InvalidInputError(
                "efficacy",
                f"no contour passes through {self.efficacy:g}; "
                f"raise it above efficacy_at_no_toxicity ({self.efficacy_at_no_toxicity:g}).",
            )
        if self.toxicity >= self.toxicity_at_full_efficacy:
            raise InvalidInputError(
                "toxicity",
                f"no contour passes through {self.toxicity:g}; "
                f"lower it below toxicity_at_full_efficacy ({self.toxicity_at_full_efficacy:g}).",
            )
        if self._excess(_EXPONENTS[0]) * self._excess(_EXPONENTS[1]) >= 0:
            raise InvalidInputError(
                "efficacy",
                f"({self.efficacy:g}, {self.toxicity:g}) bends the contour into a corner; "
                "move it toward the line between the other two pairs.",
            )
        return self

    def _excess(self, exponent: float) -> float:
        shortfall = (1 - self.efficacy) / (1 - self.efficacy_at_no_toxicity)
        return float(shortfall**exponent + (self.toxicity / self.toxicity_at_full_efficacy) ** exponent - 1)

    @cached_property
    def exponent(self) -> float:
        """The p of the L^p norm that puts the middle pair on the contour."""
        from scipy.optimize import brentq  # slow to load, and most designs never need it

        return float(brentq(self._excess, *_EXPONENTS, xtol=1e-12))

    @property
    def steepness(self) -> float:
        """The toxicity accepted for each unit of efficacy gained, from one end to the other."""
        return self.toxicity_at_full_efficacy / (1 - self.efficacy_at_no_toxicity)

    def desirability(self, efficacy: Floats, toxicity: Floats) -> Floats:
        """1 − ‖((1 − πE)/(1 − π*1), πT/π*2)‖_p: 0 on the contour, 1 for sure efficacy without toxicity."""
        shortfall = (1 - efficacy) / (1 - self.efficacy_at_no_toxicity)
        harm = toxicity / self.toxicity_at_full_efficacy
        # Scaled by the larger term, so that a high power cannot overflow.
        scale = np.maximum(np.maximum(shortfall, harm), 1e-300)
        p = self.exponent
        result: Floats = 1 - scale * ((shortfall / scale) ** p + (harm / scale) ** p) ** (1 / p)
        return result
