"""The BQD design document."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from decision_engines.trial.balance import Balance, is_absent
from decision_engines.trial.design import Design, Endpoint
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_PATIENTS, Count, Document, Flag, Number, Positive, Probability, Share

_Weight = Annotated[float, Field(strict=True, ge=0, le=1e12)]


class ExtraPenalty(Document):
    """A further weight on toxicity, for a dose whose rate is more than `threshold` above control's."""

    weight: _Weight
    threshold: Share


class OutcomeUtilities(Document):
    """A score for each outcome. Efficacy means the best value of the endpoint, and its absence the worst."""

    neither: Number
    efficacy: Number
    toxicity: Number
    both: Number

    @model_validator(mode="after")
    def _better_outcomes_score_higher(self) -> Self:
        for better, worse in (
            ("efficacy", "neither"),
            ("efficacy", "both"),
            ("neither", "toxicity"),
            ("both", "toxicity"),
        ):
            if getattr(self, better) < getattr(self, worse):
                raise InvalidInputError(better, f"it is the better outcome, so score it no lower than {worse}.")
        return self


class BQDDesign(Design):
    """Dose ranging against a control, for the minimum effective dose and the maximum utility dose."""

    has_placebo: ClassVar[bool] = True

    kind: Literal["bqd"]
    endpoint: Endpoint
    stage_sizes: Annotated[tuple[Count, ...], Field(min_length=1, max_length=100)]
    """The patients in each stage. A look follows each."""
    clinical_difference: Positive
    """The gain over control that makes a dose effective, on the endpoint's own scale."""
    toxicity_margin: Probability
    """The most that a dose's toxicity rate may exceed control's."""
    toxicity_cutoff: Probability = 0.9
    """A dose is dropped when the chance that it exceeds toxicity_margin reaches this."""
    futility_cutoff: Probability = 0.7
    """A dose is dropped when the chance that it is no better than control reaches this."""
    poc_cutoff: Probability
    """For proof of concept. It depends on the endpoint, and must be calibrated under the null."""
    toxicity_weight: _Weight | None = None
    """Utility is efficacy less this times the toxicity rate."""
    extra_penalty: ExtraPenalty | None = None
    """A further weight on toxicity, for a dose whose rate is more than the threshold above control's."""
    outcome_utilities: OutcomeUtilities | None = None
    """Instead of toxicity_weight: a score for each outcome."""
    med_weight: Share = 0.5
    """How far randomization favours the minimum effective dose over the maximum utility dose."""
    adaptiveness: Annotated[float, Field(strict=True, ge=0, le=20)] = 1.0
    """How strongly randomization follows the data. At 0 it does not."""
    monotone_efficacy: Flag = True
    """Assume that efficacy does not fall with dose."""
    mud_at_least_med: Flag = False
    """Select no dose below the minimum effective one."""
    closures: Literal["reassessed", "permanent"] = "reassessed"
    """Whether a dropped dose can return at a later look."""
    balance: Balance | None = Field(default=None, exclude_if=is_absent)
    """Randomize stage 1 by an urn, in place of blocks."""

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if (self.toxicity_weight is None) == (self.outcome_utilities is None):
            raise InvalidInputError("toxicity_weight", "give exactly one of toxicity_weight and outcome_utilities.")
        if self.stage_sizes[0] < len(self.arms):
            problem = (
                f"stage 1 has {self.stage_sizes[0]} patients for {len(self.arms)} arms; allow at least one per arm."
            )
            raise InvalidInputError("stage_sizes", problem)
        if sum(self.stage_sizes) > MAX_PATIENTS:
            raise InvalidInputError("stage_sizes", f"they sum to {sum(self.stage_sizes)}; use at most {MAX_PATIENTS}.")
        bounds = self.endpoint.bounds
        if bounds and self.clinical_difference > bounds[1] - bounds[0]:
            scale = f"the scale runs only from {bounds[0]:g} to {bounds[1]:g}"
            raise InvalidInputError("clinical_difference", f"got {self.clinical_difference:g}, but {scale}; lower it.")
        return self

    @model_validator(mode="after")
    def _the_urn_reaches_every_arm(self) -> Self:
        if self.balance is None:
            return self
        # Every stratum can take all the other arms to the limit before it must draw the last.
        most = self.balance.stratum_count * self.balance.max_imbalance * self.dose_count
        if self.stage_sizes[0] <= most:
            problem = (
                f"a first stage of {self.stage_sizes[0]} could leave an arm with no patient; "
                f"give it more than {most} patients, or use fewer strata or a lower max_imbalance."
            )
            raise InvalidInputError("balance", problem)
        return self

    @property
    def balancing(self) -> Balance | None:
        return self.balance

    @property
    def efficacy_scale(self) -> Endpoint:
        return self.endpoint
