"""What is shown of the seamless design: its rules in sentences, its estimates, and their limits."""

from collections.abc import Collection
from typing import Literal

import numpy as np

from decision_engines.designs.seamless.design import SeamlessDesign
from decision_engines.engine import protocol
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.numerics import beta
from decision_engines.trial.decision import Decision
from decision_engines.trial.wording import limit, patients


class SeamlessDisplay(Display[SeamlessDesign]):
    def sentences(self) -> list[str]:
        design, target = self.design, limit(self.design.target_toxicity)
        floor = f" Placebo's chance is at least {limit(design.min_placebo_share)}." * bool(design.min_placebo_share)
        full = "the trial ends when a dose is full" if design.end_when_arm_full else "a full arm closes"
        return [
            protocol.doses(design),
            f"Patients are treated in cohorts of {design.cohort_size}, until at most {design.max_patients} have been. "
            f"An arm takes at most {design.max_patients_per_arm}, and {full}.",
            f"One track escalates from the lowest dose by hybrid mTPI, towards a toxicity rate of {target}. It ends at "
            f"{patients(design.escalation_max_patients)}, or on a stay at a dose with "
            f"{design.escalation_settle_patients}.",
            f"A dose closes, with all above it, when the chance that its toxicity rate is above {target} passes "
            f"{limit(design.exclusion_cutoff)}.",
            "Meanwhile a second track randomizes cohorts among placebo and the doses that escalation has cleared, "
            f"in favour of the arms with more responses.{floor}",
            f"Once a dose and placebo each have {patients(design.min_patients_to_compare)}, the dose closes if the "
            f"chance that it is worse passes {limit(design.futility_cutoff)}. It graduates if the chance that its "
            f"response rate is over {100 * design.superiority_margin:g} points higher passes "
            f"{limit(design.graduation_cutoff)}.",
            "The open, graduated dose with the highest mean response is selected.",
        ]

    def error_cutoffs(self) -> list[str]:
        return ["graduation_cutoff"]

    def yardsticks(self) -> Yardsticks:
        good = 0.4 + self.design.superiority_margin
        return Yardsticks.within(self.design.target_toxicity, poor=0.2, good=good)

    def prior_notes(self) -> list[str]:
        return [
            protocol.beta_prior("Each dose's toxicity rate", self.design.toxicity_prior),
            protocol.beta_prior("Each arm's response rate", self.design.efficacy_prior),
        ]

    def prior_only(self, arm: int, outcome: Literal["toxicity", "efficacy"]) -> Collection[str]:
        prior, names = {
            "toxicity": (self.design.toxicity_prior, ("prob_too_toxic",)),
            "efficacy": (self.design.efficacy_prior, ("prob_below_placebo", "prob_superior")),
        }[outcome]
        return () if beta.is_informative(np.array(prior)) else (f"{outcome}_mean", f"{outcome}_interval", *names)

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        limits, placebo = {"toxicity": {"Target": self.design.target_toxicity}}, decision.arms[0]
        if placebo.shown("efficacy_mean") is not None:
            limits["efficacy"] = {"Superior": placebo.figure("efficacy_mean") + self.design.superiority_margin}
        return limits
