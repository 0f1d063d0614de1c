"""Each way of judging responses, by its name in the design."""

from decision_engines.designs.maxed import joint, separate
from decision_engines.designs.maxed.method import Method

METHODS: dict[str, type[Method]] = {
    "bht": joint.HypothesisTests,
    "bma": joint.ModelAveraging,
    "bit": joint.IsotonicTransformation,
    "independent": separate.IndependentTests,
    "simon": separate.SimonPair,
}
