"""Simulated trials, replayed patient by patient through the live path."""

from itertools import product

import numpy as np
import pytest

from decision_engines import Course, Patient, parse_design
from decision_engines.engine.population import Population
from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.runner import Batch
from decision_engines.trial.decision import CONCLUSION_CODES
from tests.support.variants import VARIANTS

# The numerical error that docs/simulation.md states for each design's simulation.
ERROR = {"efftox": 0.01, "maxed": 0.01, "seamless": 0.03, "bqd": 0.04}  # the rest have none
TRIALS = 8


def scenario_for(design, toxic):
    arms, scale = len(design.arms), design.efficacy_scale
    ranks = np.argsort(design.ladder.arms)
    rates = np.linspace(0.15, 0.7, arms)[ranks]
    fields = {
        "toxicity": np.linspace(0.2 if toxic else 0.02, 0.75 if toxic else 0.3, arms)[ranks].tolist(),
        "correlation": 0.3,
    }
    if scale.type == "ordinal":
        return Scenario(**fields, efficacy_levels=[[1 - rate, *[rate / 4] * 4] for rate in rates])
    return Scenario(**fields, efficacy=(rates if scale.higher_is_better else -rates).tolist())


def is_near_a_line(decision, design, error):
    """Whether an error of that size in the live figures could change a call."""
    margins = []
    for figure, cutoff, flip in [
        ("prob_efficacy_acceptable", "efficacy_cutoff", False),
        ("prob_toxicity_acceptable", "toxicity_cutoff", False),
        ("prob_too_toxic", "toxicity_cutoff", False),
        ("prob_above_control", "futility_cutoff", True),
        ("prob_above_control", "poc_cutoff", False),
    ]:
        values = [arm.estimates.get(figure) for arm in decision.arms]
        if hasattr(design, cutoff):
            margins += [
                abs((1 - value if flip else value) - getattr(design, cutoff)) for value in values if value is not None
            ]
    margins += [
        abs(r.value - r.cutoff) for r in decision.reasons if r.code in ("concluded", "not_concluded", "higher_only")
    ]
    desirable = sorted(arm.estimates["desirability"] for arm in decision.arms if arm.estimates.get("acceptable"))
    return min([*margins, *np.diff(desirable[-2:]), 1]) <= error


def has_a_near_tie_for_the_lead(decision, error):
    """BQD's equation 2.10 jumps when the likeliest MED or MUD changes, and a whole stage then draws differently."""
    ranked = (sorted(arm.estimates[name] for arm in decision.arms[1:]) for name in ("prob_med", "prob_mud"))
    return any(chances[-1] - chances[-2] <= error for chances in ranked)


def replay(design, population, endings, trial, drawn):
    """Where the live path first departs from a simulated trial, as its decision there; or None."""
    course, draws, due = Course.start(design), iter(drawn[trial]), {}
    every_stratum = [dict(zip(design.factors, each, strict=True)) for each in product(*design.factors.values())]
    for number in range(population.enrolled[trial]):
        arm = design.ladder.arms[population.column[trial, number]]
        if not course.openings or arm not in course.opening().draw:
            return course.decision
        opening = course.opening()
        strata = every_stratum[population.stratum[trial, number]] if design.factors else None
        if opening.randomized and opening.cohort not in course.roster.cohort.tolist():
            simulated = next(draws)
            live = [course.chances(opening, strata).get(each, 0) for each in design.ladder.arms]
            gap = np.abs(simulated / simulated.sum() - live).max()
            assert gap < 1e-12 or not course.offer.balanced
            if design.kind == "bqd" and gap > ERROR["bqd"]:
                assert has_a_near_tie_for_the_lead(course.decision, ERROR["bqd"])
            else:
                drawn["gaps"].append(gap)
        toxicity, efficacy = bool(population.toxicity[trial, number]), float(population.efficacy[trial, number])
        course = course.enroll(Patient(patient_id=str(number), arm=arm, strata=strata))
        due[number] = course.patients[-1].model_copy(update={"toxicity": toxicity, "efficacy": efficacy})
        # A simulated cohort is treated whole before its outcomes are known.
        if opening.cohort not in [each.cohort for each in course.openings if each.cohort]:
            course, due = course.revise(due), {}
    conclusion, selected = course.decision.conclusion, endings.selected[trial]
    expected = CONCLUSION_CODES[endings.code[trial]], None if selected < 0 else design.ladder.arms[selected]
    if conclusion is None or (conclusion.code, conclusion.selected_arm) != expected:
        return course.decision
    return None


@pytest.mark.parametrize("toxic", [False, True])
@pytest.mark.parametrize("name", [name for name in VARIANTS if not parse_design(VARIANTS[name]).needs_accrual])
@pytest.mark.slow
def test_the_live_path_gives_the_same_decisions(name, toxic, monkeypatch):
    design = Course.start(parse_design(VARIANTS[name])).design
    drawn, draw = {trial: [] for trial in range(TRIALS)} | {"gaps": []}, Population.draw

    def recording(population, rows, chances):
        for row, each in zip(rows, chances, strict=True):
            drawn[row].append(each)
        return draw(population, rows, chances)

    monkeypatch.setattr(Population, "draw", recording)
    population, endings = Batch(design, scenario_for(design, toxic), TRIALS, seed=1, stream=0, number=0).play()
    departures = list(filter(None, (replay(design, population, endings, trial, drawn) for trial in range(TRIALS))))
    if design.kind not in ERROR:
        assert departures == []
        return
    assert all(is_near_a_line(decision, design, ERROR[design.kind]) for decision in departures)
    assert len(departures) <= TRIALS // 4
    # A near tie for the lead moves a randomization by more than the error itself, so a few may be further off.
    assert sum(gap > ERROR[design.kind] for gap in drawn["gaps"]) <= 0.1 * len(drawn["gaps"])
    assert drawn["gaps"] or toxic or not Course.start(design).engine.randomizes
