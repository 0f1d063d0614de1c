"""A protocol's sentences and suggested scenarios follow the design's own values."""

import pytest

from decision_engines import parse_design
from decision_engines.designs.registry import display_for
from decision_engines.simulation.suggestions import suggested
from tests.support.variants import VARIANTS, example


def rules(design):
    return " ".join(display_for(parse_design(design)).sentences())


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_variant_has_rules_and_scenarios_that_fit_it(variant):
    design = parse_design(VARIANTS[variant])
    text = rules(VARIANTS[variant])
    assert all(design.dose(arm).label in text for arm in design.arms)
    assert "None" not in text
    for scenario in suggested(design):
        scenario.check(design)
        assert all(
            scenario.toxicity[design.arms.index(arm)] <= (design.toxicity_target or 1) for arm in scenario.best_arms
        )


@pytest.mark.parametrize(
    ("design", "phrase"),
    [
        (example("boin"), "23.6% or less, and down if that is above 35.9%"),  # Liu and Yuan's, for a target of 30%
        (example("boin", extra_safety=True), "passes 95% (90% for the lowest dose)"),
        (example("i3plus3", margin_below=0.1), "below 20%"),
        (example("crm", stop_cutoff=None), "No rule stops the trial"),
        (example("blrm", mtd=None), "selected once the trial is full"),
        (example("efftox", toxicity_cutoff=0.2), "at least a 20% chance of a toxicity rate below 30%"),
        (example("seamless", min_placebo_share=0.25), "Placebo's chance is at least 25%"),
    ],
)
def test_the_sentences_carry_the_designs_values(design, phrase):
    assert phrase in rules(design)
