"""An amendment never leaves a derived value behind its source, over the API or in the console."""

import html

import pytest

from decision_engines import ENGINES, parse_design
from decision_engines.trial.derived_values import DerivedValues
from tests.service.test_access import Browser
from tests.service.test_console_amendments import as_filled
from tests.support.designs import next_arm
from tests.support.server import ok, refused
from tests.support.variants import VARIANTS, example

CRM = example("crm", skeleton={"halfwidth": 0.05, "prior_mtd": 3})
GUESSES = {"efficacy": [0.2, 0.4, 0.6, 0.8, 0.9], "toxicity": [0.02, 0.04, 0.06, 0.08, 0.1]}
EFFTOX = example("efftox", prior=None, elicited=GUESSES)
BLRM = example("blrm", elicited=[{"dose": 10, "median": 0.05}, {"dose": 120, "median": 0.5}])
CHANGES = {
    "boin": (example("boin", target_toxicity=0.3), {"target_toxicity": 0.2}, "low_toxicity"),
    "boin12": (example("boin12"), {"max_toxicity": 0.25}, "low_toxicity"),
    "crm-target": (CRM, {"target_toxicity": 0.2}, "skeleton"),
    "crm-model": (CRM, {"model": "logistic"}, "skeleton"),
    "efftox-doses": (EFFTOX, {"doses": [1, 2, 4, 8, 16]}, "prior"),
    "efftox-slope": (EFFTOX, {"toxicity_slope": "unrestricted"}, "prior"),
    "blrm": (BLRM, {"reference_dose": 60}, "prior"),
    "maxed": (example("maxed"), {"monitoring": "futility_only"}, "stop_cutoff"),
}
# With the old derived values, these are not even valid designs.
LARGER_CHANGES = {
    "boin-far": (example("boin", target_toxicity=0.3), {"target_toxicity": 0.15}, None),
    "crm-extra-dose": (CRM, {"extra_doses": [15]}, None),
    "crm-extra-dose-removed": (CRM | {"extra_doses": [15]}, {"extra_doses": []}, None),
    "maxed-method": (example("maxed"), {"method": "bma"}, None),
    "maxed-doses": (example("maxed", toxicity_priors=None), {"doses": [1, 2, 3]}, None),
}


def stored(trial):
    return ok(trial.get())["design"]


def amend(trial, design):
    return trial.post("/amendments", {"design": design, "reason": "Protocol version 2."})


def amend_in_console(api, trial, changes):
    """Return the page that the preview gave."""
    address, headers = f"/trials/{trial.id}/amend", {"Cookie": Browser(api).cookie}
    form = as_filled(api.client.get(address, headers=headers).text)
    form |= {f"design.{name}": str(value).strip("[]") for name, value in changes.items()}
    page = api.client.post(address, data=form, headers=headers).text
    api.client.post(address, data=as_filled(page) | {"step": "confirm", "reason": "Agreed."}, headers=headers)
    return html.unescape(page)


@pytest.mark.parametrize(("design", "changes", "field"), CHANGES.values(), ids=CHANGES)
@pytest.mark.only_on("sqlite")
def test_the_api_refuses_the_old_value_with_a_new_source(api, design, changes, field):
    trial = api.trial(design)
    # An amendment in between, which repeats the value rightly, does not make it the user's own.
    ok(amend(trial, stored(trial) | {"max_patients": design["max_patients"] + 3}))
    detail = refused(amend(trial, stored(trial) | changes), 422, "invalid_input")
    assert f"design.{field}: this repeats" in detail
    assert all(words in detail for words in (*changes, "worked out again", "of your own"))
    assert ok(trial.get())["design_version"] == 2
    ok(amend(trial, design | changes))
    assert stored(trial) == stored(api.trial(design | changes))
    assert trial.verification["valid"]


@pytest.mark.parametrize("name", CHANGES | LARGER_CHANGES)
@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_in_the_console_the_value_follows_its_source_there_and_back(api, name):
    design, changes, _ = (CHANGES | LARGER_CHANGES)[name]
    trial = api.trial(design)
    first = stored(trial)
    amend_in_console(api, trial, changes)
    assert stored(trial) == stored(api.trial(design | changes))
    amend_in_console(api, trial, {field: first[field] for field in changes})
    assert (stored(trial), ok(trial.get())["design_version"]) == (first, 3)
    assert trial.verification["valid"]


@pytest.mark.only_on("sqlite")
def test_boin_stays_once_its_target_is_lowered(api):
    """1 in 6 is under λe for a target of 0.3 (0.236), and between the boundaries for 0.2 (0.157 and 0.238)."""
    trial = api.trial(example("boin", target_toxicity=0.3), "1NNN 2NNT 2NNN")
    assert next_arm(trial.decision) == 3
    assert "Low toxicity" in amend_in_console(api, trial, {"target_toxicity": 0.2})
    assert (stored(trial)["low_toxicity"], stored(trial)["high_toxicity"], next_arm(trial.decision)) == (0.12, 0.28, 2)


@pytest.mark.only_on("sqlite")
def test_a_boundary_of_the_users_own_is_kept(api):
    trial = api.trial(example("boin", target_toxicity=0.3, low_toxicity=0.14))
    detail = refused(amend(trial, stored(trial) | {"target_toxicity": 0.25}), 422)
    assert ("high_toxicity" in detail, "low_toxicity" in detail) == (True, False)
    amend_in_console(api, trial, {"target_toxicity": 0.25})
    assert (stored(trial)["low_toxicity"], stored(trial)["high_toxicity"]) == (0.14, 0.35)
    amend_in_console(api, trial, {"target_toxicity": 0.2, "high_toxicity": 0.3})
    assert (stored(trial)["low_toxicity"], stored(trial)["high_toxicity"]) == (0.14, 0.3)


@pytest.mark.only_on("sqlite")
def test_a_skeleton_is_the_users_own_once_rounded_but_not_for_a_lost_last_digit(api):
    trial = api.trial(CRM)
    copied, rounded = ([round(guess, digits) for guess in stored(trial)["skeleton"]] for digits in (15, 3))
    refused(amend(trial, CRM | {"target_toxicity": 0.2, "skeleton": copied}), 422)
    ok(amend(trial, CRM | {"target_toxicity": 0.2, "skeleton": rounded}))
    ok(amend(trial, stored(trial) | {"target_toxicity": 0.22}))
    amend_in_console(api, trial, {"target_toxicity": 0.24})
    assert (stored(trial)["target_toxicity"], stored(trial)["skeleton"]) == (0.24, rounded)


@pytest.mark.parametrize(
    ("design", "changes"),
    [
        (CRM, {"doses": [10, 20, 40, 60, 90]}),
        (EFFTOX, {"extra_doses": [3]}),
        (example("blrm"), {"reference_dose": 60}),
        (example("maxed"), {"doses": [1, 2]}),
    ],
)
@pytest.mark.only_on("sqlite")
def test_a_value_that_would_come_out_the_same_may_be_repeated(api, design, changes):
    trial = api.trial(design)
    amended = stored(trial) | changes
    assert ok(amend(trial, amended))["design"] == amended


@pytest.mark.only_on("sqlite")
def test_a_further_efftox_dose_needs_further_guesses(api):
    trial, doses = api.trial(EFFTOX), {"doses": [1, 2, 4, 6.6, 10, 15]}
    assert "give elicited in its place" in refused(amend(trial, stored(trial) | doses), 422)
    assert "got 5 values for 6 doses" in amend_in_console(api, trial, doses)
    guesses = {name: [*rates, rates[-1] + 0.02] for name, rates in GUESSES.items()}
    amend_in_console(api, trial, doses | {f"elicited.{name}": rates for name, rates in guesses.items()})
    assert stored(trial) == stored(api.trial(EFFTOX | doses | {"elicited": guesses}))


@pytest.mark.only_on("sqlite")
def test_a_stale_amendment_that_was_stored_earlier_still_verifies(api, monkeypatch):
    trial = api.trial(example("boin", target_toxicity=0.3), "1NNN 2NNT 2NNN")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(DerivedValues, "refuse_stale", lambda *_: None)
        ok(amend(trial, stored(trial) | {"target_toxicity": 0.2}))
    assert (stored(trial)["low_toxicity"], trial.verification["valid"]) == (0.18, True)


def test_every_design_declares_each_field_that_it_writes_out():
    for document in [*map(example, ENGINES), *VARIANTS.values(), CRM, EFFTOX, BLRM]:
        design = parse_design(document)
        written = {name for name, value in design.resolved() if value not in (None, getattr(design, name))}
        assert written <= {derived.field for derived in design.list_derived()}, document


@pytest.mark.only_on("sqlite")
def test_the_console_turns_blrms_count_of_the_last_cohort_on_and_off(api):
    trial = api.trial(
        example("blrm", increments_after_toxicity=[{"toxicities": 1, "max_increase": 0.5}]), "1NNN 2NNT 2NNN"
    )
    first = stored(trial)
    amend_in_console(api, trial, {"count_toxicities_in": "last_cohort"})
    assert stored(trial) == first | {"count_toxicities_in": "last_cohort"}
    assert trial.decision["estimates"]["dose_limit"] == 40
    amend_in_console(api, trial, {"count_toxicities_in": "trial"})
    assert (stored(trial), trial.decision["estimates"]["dose_limit"], trial.verification["valid"]) == (first, 30, True)
