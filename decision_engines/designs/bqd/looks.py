"""One live look: the rules applied to a roster, with each arm's figures."""

from dataclasses import replace
from typing import Any

import numpy as np

from decision_engines.designs.bqd import rules
from decision_engines.designs.bqd.design import BQDDesign
from decision_engines.designs.bqd.explain import Findings
from decision_engines.designs.bqd.posterior import Chances, PointEstimates, Posterior, Tally, oriented
from decision_engines.numerics.arrays import Floats, rounded
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState

_DRAWS, _MORE_DRAWS = 2**16, 2**18
_ERROR, _REFINED_ERROR = 0.005, 0.002


def take_look(design: BQDDesign, data: Roster, stages_done: int, stored: StoredState) -> Look:
    arms, values = design.arms, oriented(design, data.efficacy[data.has_efficacy_outcome])
    # Sums of values far from zero would lose their digits.
    offset = float(values.min()) if len(values) and design.endpoint.bounds is None else 0.0
    posterior = Posterior(design, Tally.of(design, data, offset))
    compared = rules.comparable(posterior.has_efficacy)
    findings = Findings(design, posterior.chances(_DRAWS), compared, stages_done, bool(posterior.is_flat))
    if findings.close_calls(_ERROR):
        findings = replace(findings, chances=posterior.chances(_MORE_DRAWS))
    chances, estimates = findings.chances, posterior.estimates()

    judged = ~stored.reopened_mask(arms) & (stages_done > 0)
    toxic = rules.too_toxic(design, chances.too_toxic) & judged
    futile = rules.futile(design, chances, compared, posterior.is_flat) & judged
    toxic, futile = toxic | stored.closed_mask(arms, "toxicity"), futile | stored.closed_mask(arms, "futility")
    shut = stored.closed_mask(arms, "override")
    outcome = rules.outcome(design, chances, estimates, compared, toxic, futile, shut, findings.is_last)
    allowed = rules.admissible(toxic | futile | shut)
    shares = rules.randomization(design, chances, allowed, np.asarray(posterior.is_flat | (stages_done == 0)))

    columns = _columns(posterior, estimates, chances, offset)
    warnings = [*findings.close_calls(_REFINED_ERROR), *findings.data_warnings(data)]
    ending = findings.ending(outcome, columns["efficacy_mean"], columns["utility"], warnings) if outcome.ends else None
    return Look(
        patients=len(data),
        arm_estimates={arm: {name: column[arm] for name, column in columns.items()} for arm in arms},
        estimates={"stages_done": stages_done},
        closures=findings.closures(),
        ending=ending,
        probabilities={arm: share for arm, share in enumerate(shares.tolist()) if share and allowed.any()},
        reasons=[findings.allocation()],
        warnings=warnings,
    )


def _columns(posterior: Posterior, estimates: PointEstimates, chances: Chances, offset: float) -> dict[str, list[Any]]:
    """Each figure for every arm, with efficacy back on the endpoint's own scale."""

    def rescaled(values: Floats) -> Floats:
        return np.asarray(offset + posterior.origin + posterior.unit * values)

    design = posterior.design
    has_scale, blank = posterior.has_efficacy.any() or design.endpoint.bounds, [None] * len(design.arms)
    utility = rescaled(estimates.utility) if design.outcome_utilities is None else estimates.utility
    toxicity_ends, efficacy_ends = posterior.intervals()
    efficacy_ends = np.sort(oriented(design, rescaled(efficacy_ends)), axis=0)
    return {
        "toxicity_interval": rounded(toxicity_ends.T),
        "efficacy_interval": list(map(_significant, efficacy_ends.T)) if has_scale else blank,
        "toxicity_mean": rounded(estimates.toxicity),
        "efficacy_mean": _significant(oriented(design, rescaled(estimates.efficacy))) if has_scale else blank,
        "utility": _significant(utility) if has_scale else blank,
        "prob_too_toxic": [None, *rounded(chances.too_toxic[1:])],
        "prob_above_control": [None, *rounded(chances.above_control[1:])],
        "prob_med": rounded(chances.med),
        "prob_mud": rounded(chances.mud),
    }


def _significant(values: Floats) -> list[float]:
    """An endpoint may have any unit, so these are rounded by digits rather than by decimal places."""
    return [float(f"{value:.12g}") for value in values]
