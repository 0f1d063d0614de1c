"""A scenario: the true outcome rates that a design is tried against."""

from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field
from scipy.special import betaincinv, ndtr, ndtri

from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial.design import Design, Endpoint
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Arm, Document, Name, Number, Positive, Share

_MONTH = 30
_ROUNDING = 0.0101  # published probabilities have two digits


class Scenario(Document):
    """Lists have one value an arm, by number: placebo first, and any extra doses last."""

    name: Name | None = None
    toxicity: tuple[Share, ...]
    efficacy: tuple[Number, ...] | None = None
    """Response rates, or the endpoint's means. An ordinal endpoint takes efficacy_levels instead."""
    correlation: Annotated[float, Field(strict=True, ge=-1, le=1)] = 0.0
    """Between the latent normals behind a patient's two outcomes."""
    efficacy_sd: Positive | None = None
    """Needed for a bounded endpoint. For a continuous one the default is 1."""
    efficacy_levels: tuple[tuple[Share, ...], ...] | None = None
    """For an ordinal endpoint: each arm's probability of each level, from the lowest."""
    accrual_per_month: Annotated[float, Field(strict=True, ge=0.01, le=1000)] | None = None
    """For a design with a toxicity window or backfill: the mean number of patients who arrive in 30 days."""
    best_arms: tuple[Arm, ...] | None = None
    """The doses that it would be right to select. An empty list says that none is."""

    @property
    def days_between_arrivals(self) -> float:
        return _MONTH / (self.accrual_per_month or 1)

    def check(self, design: Design) -> None:
        if design.needs_accrual == (self.accrual_per_month is None):
            who, fix = ("a", "add it") if design.needs_accrual else ("only a", "remove it")
            raise InvalidInputError(
                "accrual_per_month", f"{who} design with a toxicity window or backfill needs it; {fix}."
            )
        scale = design.efficacy_scale
        for field in ("toxicity", "efficacy", "efficacy_levels"):
            given = getattr(self, field)
            if given is not None and len(given) != len(design.arms):
                order = ", placebo first" if design.has_placebo else ""
                raise InvalidInputError(
                    field, f"got {len(given)} values for {len(design.arms)} arms; give one per arm{order}."
                )
        for arm in self.best_arms or ():
            design.check_arm(arm, "best_arms")
            if arm == 0:
                raise InvalidInputError(
                    "best_arms", "placebo is never selected; give an empty list if no dose is right."
                )
        needed = {"ordinal": ["efficacy_levels"], "bounded": ["efficacy", "efficacy_sd"]}.get(scale.type, ["efficacy"])
        allowed = {*needed, "efficacy", *(["efficacy_sd"] if scale.type == "continuous" else [])}
        for field in ("efficacy", "efficacy_sd", "efficacy_levels"):
            if field in needed and getattr(self, field) is None and design.reads_efficacy:
                raise InvalidInputError(field, f"the {scale.type} endpoint needs it; add it.")
            if field not in allowed and getattr(self, field) is not None:
                raise InvalidInputError(field, f"the {scale.type} endpoint does not use it; remove it.")
        if scale.bounds is not None:
            self._check_within(*scale.bounds)

    def _check_within(self, low: float, high: float) -> None:
        for index, mean in enumerate(self.efficacy or ()):
            if not low <= mean <= high:
                raise InvalidInputError(f"efficacy.{index}", f"got {mean:g}; it must be from {low:g} to {high:g}.")
            if self.efficacy_sd and self.efficacy_sd**2 >= (mean - low) * (high - mean):
                problem = f"no values from {low:g} to {high:g} with mean {mean:g} can spread that far; lower it."
                raise InvalidInputError("efficacy_sd", problem)
        for index, levels in enumerate(self.efficacy_levels or ()):
            if len(levels) != high - low + 1 or abs(sum(levels) - 1) > 2 * _ROUNDING:
                problem = f"give {high - low + 1:g} probabilities that sum to 1, for the levels {low:g} to {high:g}."
                raise InvalidInputError(f"efficacy_levels.{index}", problem)
            implied = low + np.average(np.arange(len(levels)), weights=levels)
            if self.efficacy and abs(implied - self.efficacy[index]) > _ROUNDING * (high - low):
                problem = (
                    f"got {self.efficacy[index]:g}, but efficacy_levels has the mean {implied:.3g}; remove efficacy."
                )
                raise InvalidInputError(f"efficacy.{index}", problem)

    def in_rising_order(self, design: Design) -> Self:
        """With its lists in the order of the rules' columns."""
        return self._reordered([design.arms.index(arm) for arm in design.ladder.arms])

    def renumbered(self, design: Design, old_arms: Sequence[int]) -> Self:
        """Return it for a design whose arms, in order, are those that it knows as `old_arms`."""
        best = self.best_arms and tuple(design.arms[old_arms.index(arm)] for arm in self.best_arms)
        return self._reordered([design.arms.index(arm) for arm in old_arms]).model_copy(update={"best_arms": best})

    def _reordered(self, order: Sequence[int]) -> Self:
        lists = {name: getattr(self, name) for name in ("toxicity", "efficacy", "efficacy_levels")}
        return self.model_copy(update={name: tuple(rates[i] for i in order) for name, rates in lists.items() if rates})

    def toxicities(self, column: Ints, latent: Floats) -> Bools:
        return np.asarray(latent > -ndtri(self.toxicity)[column])

    def efficacies(self, scale: Endpoint, column: Ints, latent: Floats) -> Floats:
        """Each value rises with its latent normal."""
        low, high = scale.bounds or (0.0, 0.0)
        if self.efficacy_levels is not None:
            cumulative = np.cumsum(self.efficacy_levels, axis=1)
            cuts = ndtri(cumulative[:, :-1] / cumulative[:, -1:])
            return np.asarray(low + sum(latent > cut[column] for cut in cuts.T))
        means = np.array(self.efficacy)
        if scale.type == "binary":
            return np.asarray(latent > -ndtri(means)[column], dtype=float)
        if scale.type == "continuous":
            return np.asarray(means[column] + (self.efficacy_sd or 1.0) * latent)
        # A bounded endpoint follows the beta with that mean and sd.
        share = (means - low) / (high - low)
        size = (means - low) * (high - means) / (self.efficacy_sd or 1.0) ** 2 - 1
        shapes = (share * size)[column], ((1 - share) * size)[column]
        return np.asarray(np.minimum(low + (high - low) * betaincinv(*shapes, ndtr(latent)), high))
