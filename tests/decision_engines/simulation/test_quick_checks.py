"""The quick checks, the starting drafts that must pass them, and the cutoffs that are offered for calibration."""

import pytest

from decision_engines import ENGINES, InvalidInputError, SimulationRequest, parse_design, simulate
from decision_engines.designs.registry import display_for, engine_for
from decision_engines.simulation.calibration import range_around
from decision_engines.simulation.quick_checks import CheckRequest, list_checks, run_checks
from decision_engines.simulation.suggestions import suggested
from tests.support.variants import VARIANTS, example


def checked(design):
    return run_checks(CheckRequest(design=design))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ENGINES)
def test_a_starting_draft_passes_and_says_how_it_differs_from_the_example(kind):
    about = ENGINES[kind].about
    assert [(each.mistake, each.share) for each in checked(about.starting_draft) if not each.is_passed] == []
    assert bool(about.first_draft_note) == (about.starting_draft != about.example)


@pytest.mark.slow
def test_blrms_draft_with_two_drugs_passes():
    assert [each.is_passed for each in checked(ENGINES["blrm"].about.usual_forms["Two drugs"])] == [True, True]


def test_the_shares_are_those_that_three_plus_three_has_exactly():
    def clears(rate):
        return (1 - rate) ** 3 * (1 + 3 * rate * (1 - rate) ** 2)

    toxic, safe = checked(example("three_plus_three"))
    assert toxic.share == pytest.approx(clears(toxic.scenario.toxicity[0]), abs=3 * toxic.standard_error)
    assert safe.share == pytest.approx(1 - clears(safe.scenario.toxicity[0]), abs=3 * safe.standard_error)
    assert (toxic.is_passed, safe.is_passed) == (False, True)


@pytest.mark.slow
def test_the_published_examples_are_caught_where_they_are_weak():
    assert [each.is_passed for each in checked(example("maxed"))] == [False, True, True]
    useless = checked(example("seamless"))[-1]
    assert (useless.is_passed, set(useless.scenario.efficacy)) == (False, {0.5})


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_checks_truth_fits_the_design(variant):
    design = parse_design(VARIANTS[variant])
    for check in list_checks(design):
        for scenario in check.scenarios:
            scenario.check(design)
    assert design.uses_efficacy or not any("none works" in each.mistake for each in list_checks(design))


def test_a_design_that_response_steers_gets_no_check_and_scenarios_that_cross_its_target():
    steered = {"steer_by": "efficacy", "target_toxicity": None, "target_response": 0.9}
    design = parse_design(example("crm", **steered, skeleton=[0.5, 0.7, 0.8, 0.9, 0.95]))
    assert (list_checks(design), display_for(design).error_cutoffs()) == ([], [])
    for each in suggested(design):
        assert each.best_arms == (each.efficacy.index(0.9) + 1,)
        assert each.efficacy.count(0.9) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "document",
    [
        example("maxed", monitoring="futility_only"),
        *(example("maxed", method=method) for method in ("bma", "bit", "independent")),
        *map(example, ("boin12", "boin", "crm")),
    ],
    ids=lambda document: document.get("method", document["kind"]),
)
def test_each_cutoff_on_offer_moves_the_error_over_its_range(document):
    design, rate = engine_for(parse_design(document)).design, ENGINES[document["kind"]].about.error_rates[0]
    cutoffs = display_for(design).error_cutoffs()
    assert cutoffs
    assert "toxicity_cutoff" not in cutoffs
    for cutoff in cutoffs:
        own, ends = getattr(design, cutoff), range_around(getattr(design, cutoff))
        assert ends["low"] < own < ends["high"]
        requests = (
            SimulationRequest(design=document | {cutoff: ends[end]}, scenarios=suggested(design)[-1:], trials=300)
            for end in ("low", "high")
        )
        low, high = (getattr(simulate(each)[0], rate) for each in requests)
        assert abs(low - high) > 0.02, cutoff


def test_elicited_toxicities_that_fall_are_refused_unless_the_model_can_fall():
    guesses = {"efficacy": [0.2, 0.4, 0.6], "toxicity": [0.05, 0.3, 0.2]}
    document = example("efftox", doses=[1, 2, 4], prior=None, elicited=guesses)
    with pytest.raises(InvalidInputError, match=r"design.elicited.toxicity: it falls from 0.3 at the dose 2 to 0.2"):
        engine_for(parse_design(document))
    assert engine_for(parse_design(document | {"toxicity_slope": "unrestricted"})).design.prior
    assert engine_for(parse_design(document | {"doses": [1, 4], "extra_doses": [2]})).design.prior
