"""MaxED's toxicity findings and conclusions in a clinician's words."""

from typing import Any

import numpy as np

from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.designs.maxed.hypotheses import hypotheses
from decision_engines.designs.maxed.method import Standing
from decision_engines.designs.maxed.phrases import Phrases
from decision_engines.designs.maxed.rules import Outcome, toxicity_posterior
from decision_engines.engine.checks import Check
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, rounded
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import CONCLUSION_CODES, Conclusion, Reason
from decision_engines.trial.stored_state import Ending
from decision_engines.trial.wording import limit


def each_dose_alone(design: MaxEDDesign, toxicities: Ints, assessed: Ints, standing: Standing) -> dict[str, Any]:
    """Figures for display, with no pooling across doses. No rule reads them."""
    responses, known = standing.responses, standing.known
    columns = {
        "responses": responses.tolist(),
        "response_rate": [rounded(x / n) if n else None for x, n in zip(responses, known, strict=True)],
    }
    posteriors = {
        "toxicity": toxicity_posterior(design, toxicities, assessed),
        "efficacy": (0.5 + responses, 0.5 + known - responses),
    }
    for name, shapes in posteriors.items():
        columns |= {f"{name}_mean": rounded(beta.mean(*shapes)), f"{name}_interval": rounded(beta.interval(*shapes))}
    return columns


def toxicity_checks(design: MaxEDDesign, chances: Floats) -> list[Check]:
    above = f"is above {limit(design.max_toxicity)}"
    return [
        Check(f"the toxicity rate at {design.dose(arm).label} {above}", chances[arm - 1], design.toxicity_cutoff, arm)
        for arm in design.arms
    ]


def toxicity_closures(design: MaxEDDesign, checks: list[Check], toxic: Bools) -> dict[int, Closure]:
    # The isotonic fit makes the chance rise with dose, so every closed dose is past the cutoff itself.
    return {
        arm: Closure(
            cause="toxicity", reason=checks[arm - 1].reason("toxicity_too_high", f"{design.name(arm)} is too toxic")
        )
        for arm in (np.flatnonzero(toxic) + 1).tolist()
    }


def ending(design: MaxEDDesign, outcome: Outcome, early: bool, reasons: list[Reason], warnings: list[Reason]) -> Ending:
    code, index, selected = CONCLUSION_CODES[outcome.code], int(outcome.hypothesis), int(outcome.selected)
    finding, name = "no hypothesis could be concluded", None if outcome.named == NONE else f"H{index}"
    if code == "too_toxic":
        finding, reasons = "the lowest dose is too toxic", []
    elif index != NONE:
        hypothesis = hypotheses(design.dose_count)[index]
        finding = Phrases(design, outcome.left_out).hypothesis(hypothesis) + f" ({name})" * bool(name)
        reasons = [*reasons, *(_left_out(design, dose + 1) for dose in np.flatnonzero(outcome.left_out).tolist())]
        plateau = hypothesis.plateau + int(outcome.left_out[hypothesis.plateau :].argmin()) if index else NONE
        if selected != plateau:
            instead = (
                "no other promising dose is open"
                if selected == NONE
                else f"{design.name(selected + 1)} takes its place"
            )
            message = f"{design.name(plateau + 1)} would be selected, but it is closed; {instead}."
            reasons = [Reason(code="preferred_dose_closed", arm=plateau + 1, message=message), *reasons]
    elif selected != NONE:
        finding = "the lower dose is promising, and the higher was closed before it could be judged"
    choice = "with no dose selected" if selected == NONE else f"and select {design.name(selected + 1)}"
    message = f"{'Stop the trial' if early else 'Close the trial as complete'}, {choice}: {finding}."
    conclusion = Conclusion.model_validate(
        {
            "code": code,
            "selected_arm": None if selected == NONE else selected + 1,
            "message": message,
            "hypothesis": name,
        }
    )
    return Ending(
        conclusion=conclusion, early=early, reasons=[Reason(code=code, message=message), *reasons], warnings=warnings
    )


def _left_out(design: MaxEDDesign, arm: int) -> Reason:
    message = f"{design.name(arm)} closed before it had a response outcome, so nothing is concluded about it."
    return Reason(code="arm_left_out", arm=arm, message=message)
