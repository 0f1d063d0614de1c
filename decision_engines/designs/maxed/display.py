"""What is shown of MaxED: a check of its prior, and its hypothesis probabilities as the trial went on."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Literal, cast

import numpy as np

from decision_engines.designs.maxed import protocol, rules
from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import Axis, Line, Plot, share_axis
from decision_engines.engine.protocol import beta_prior
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import rounded
from decision_engines.trial.decision import Decision, Reason

_GROUPS = {
    "prob_all_promising": "All promising",
    "prob_only_higher_promising": "Only higher",
    "prob_none_promising": "None",
}


class MaxEDDisplay(Display[MaxEDDesign]):
    def sentences(self) -> list[str]:
        return protocol.sentences(self.design)

    def error_cutoffs(self) -> list[str]:
        if self.design.monitoring == "futility_only":
            return ["final_cutoff", "stop_cutoff"]
        names = ("stop_cutoff", "promising_cutoff", "higher_only_cutoff")
        return [name for name in names if getattr(self.design, name) is not None]

    def yardsticks(self) -> Yardsticks:
        design = self.design
        return Yardsticks.within(design.max_toxicity, poor=design.null_response, good=design.target_response + 0.1)

    def prior_notes(self) -> list[str]:
        return [
            beta_prior(f"The toxicity rate at {self.design.dose(arm).label}", prior)
            for arm, prior in enumerate(self.design.toxicity_priors or (), 1)
        ]

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        rates = {"Null": self.design.null_response, "Target": self.design.target_response}
        return {"toxicity": {"Limit": self.design.max_toxicity}, "efficacy": rates}

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        return _evidence_over_time(decisions)

    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        if outcome == "efficacy":
            return "efficacy_mean", "efficacy_interval"
        is_informed = beta.is_informative(np.array(self.design.toxicity_priors))[arm - 1]
        return () if is_informed else ("toxicity_mean", "toxicity_interval", "prob_too_toxic")

    def advice(self) -> list[Reason]:
        return self._advice

    @cached_property
    def _advice(self) -> list[Reason]:
        lowest_only = np.eye(self.design.dose_count, dtype=int)[0]
        chance = rules.live_prob_too_toxic(self.design, lowest_only, lowest_only)[0]
        if chance <= self.design.toxicity_cutoff:
            return []
        message = (
            "With these toxicity_priors, a toxicity in the first patient at the lowest dose would stop the trial. "
            "Base them on the phase I data."
        )
        cutoff = self.design.toxicity_cutoff
        return [Reason(code="toxicity_prior_too_vague", value=rounded(chance), cutoff=cutoff, message=message)]


def _evidence_over_time(decisions: Sequence[Decision]) -> list[Plot]:
    by_count = {sum(arm.patients - arm.pending for arm in each.arms): _chances(each) for each in decisions}
    counts, latest = sorted(by_count), _chances(decisions[-1])
    series = {name: {n: by_count[n][name] for n in counts if name in by_count[n]} for name in latest}
    lines = [Line(list(points), list(points.values()), name) for name, points in series.items()]
    if not lines or len(counts) < 2:
        return []
    caption = "The probability of each hypothesis after each patient's outcomes."
    return [
        Plot(
            "Hypotheses over time",
            caption,
            Axis("Patients with outcomes", 0, counts[-1]),
            share_axis("Probability"),
            lines,
        )
    ]


def _chances(decision: Decision) -> dict[str, float]:
    listed = cast(list[float], decision.estimates.get("hypothesis_probabilities", []))
    groups = {
        label: cast(float, decision.estimates[name]) for name, label in _GROUPS.items() if name in decision.estimates
    }
    return {f"H{index}": chance for index, chance in enumerate(listed)} | groups
