"""The EffTox design document."""

from functools import lru_cache
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from decision_engines.designs.efftox import prior as priors
from decision_engines.designs.efftox.contour import Contour
from decision_engines.designs.efftox.prior import Elicited, Prior, PriorReport, Slope
from decision_engines.engine.standard.design import check_cohort_fits
from decision_engines.trial.design import Derived, Doses, EscalationDesign
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import Count, Document, Flag, Probability

_Doses = Annotated[Doses, Field(min_length=2)]
_report = lru_cache(maxsize=128)(priors.report)


class EffToxDesign(EscalationDesign):
    """Phase I-II dose finding by the trade-off between efficacy and toxicity."""

    kind: Literal["efftox"]
    doses: _Doses
    """Amounts from the lowest to the highest."""
    cohort_size: Count = 3
    max_patients: Count
    min_efficacy: Probability
    """The lowest efficacy rate worth having."""
    max_toxicity: Probability
    """The highest toxicity rate that is acceptable."""
    efficacy_cutoff: Probability = 0.1
    """A dose needs at least this chance that its efficacy is above min_efficacy."""
    toxicity_cutoff: Probability = 0.1
    """A dose needs at least this chance that its toxicity is below max_toxicity."""
    contour: Contour
    """Three outcomes that the clinicians find equally desirable."""
    prior: Prior | None = None
    """Instead of elicited: normal priors for the model's parameters."""
    elicited: Elicited | None = None
    """Instead of prior: the clinicians' best guesses. A trial stores the prior solved from them."""
    toxicity_slope: Slope = "positive"
    """Whether toxicity must rise with dose. `unrestricted` matches the paper's tables and other programs."""
    pending: Literal["wait", "proceed"] = "wait"
    """Whether the next cohort waits for every outcome, or goes on with those that are known."""
    coherent: Flag = False
    """Forbid escalation straight after a cohort whose toxicity rate was above max_toxicity."""

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        check_cohort_fits(self.cohort_size, self.max_patients)
        if (self.prior is None) == (self.elicited is None):
            raise InvalidInputError("prior", "give exactly one of prior and elicited.")
        if self.elicited is not None:
            self.elicited.check_length(self._elicited_amounts(self.elicited))
        return self

    def _elicited_amounts(self, elicited: Elicited) -> tuple[float, ...]:
        """Guesses at `doses` alone give the same prior as before any extra dose."""
        return self.amounts if len(elicited.efficacy) == len(self.amounts) else self.doses

    @property
    def solved_prior(self) -> Prior:
        if self.elicited is not None:
            return priors.solve(self._elicited_amounts(self.elicited), self.doses, self.elicited, self.toxicity_slope)
        assert self.prior is not None
        return self.prior

    @property
    def prior_report(self) -> PriorReport:
        return _report(self.doses, self.solved_prior, self.toxicity_slope)

    def resolved(self) -> Self:
        try:
            return self.model_copy(update={"prior": self.solved_prior, "elicited": None})
        except InvalidInputError as error:
            raise error.within("design") from None

    def list_derived(self) -> list[Derived]:
        return [Derived("prior", ("doses", "toxicity_slope", "elicited"), "elicited", "give elicited in its place")]


class PriorRequest(Document):
    doses: _Doses
    elicited: Elicited
    toxicity_slope: Slope = "positive"

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        self.elicited.check_length(self.doses)
        return self

    def solve(self) -> PriorReport:
        prior = priors.solve(self.doses, self.doses, self.elicited, self.toxicity_slope)
        return priors.report(self.doses, prior, self.toxicity_slope)
