"""What is said differently of BLRM when it has two drugs."""

from collections.abc import Iterator

import numpy as np

from decision_engines.designs.blrm import pair_posterior
from decision_engines.designs.blrm.explain import BLRMExplainer, Found, Summary
from decision_engines.designs.blrm.model import Data
from decision_engines.designs.blrm.pair_rules import PairRules
from decision_engines.numerics.arrays import rounded
from decision_engines.trial.decision import Reason


class PairExplainer(BLRMExplainer):
    rules: PairRules
    usual_error = pair_posterior.ERROR
    what_is_highest = "the acceptable dose with the highest estimated toxicity"

    def summarize(self, data: Data) -> Summary:
        intervals, error = pair_posterior.summary(self.rules.pair_model, data)
        means = self.rules.fit([data])[0, -1]
        return Summary(means, intervals, {"component_weights": None, "max_safe_dose": None}, error)

    def describe_limit(self, found: Found) -> str:
        alone = ", with only one drug rising" * (not self.design.both_may_rise)
        return f"{super().describe_limit(found)}{alone}"

    def close_choice(self, found: Found, dose: int) -> Iterator[Reason]:
        yield from super().close_choice(found, dose)
        if not self.rules.takes_highest(found.chances, found.acceptable)[0]:
            return
        assert found.chances.mean is not None
        means, name = found.chances.mean[0], self.design.name_at
        for rival in np.flatnonzero(found.acceptable[0] & (means >= means[dose] - 2 * found.error)).tolist():
            if rival != dose:
                message = f"Close call, within numerical error: {name(rival)} is estimated as toxic as {name(dose)}."
                value, cutoff = rounded(means[[rival, dose]])
                yield Reason(code="close_call", arm=self.arms[rival], value=value, cutoff=cutoff, message=message)
