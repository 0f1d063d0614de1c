"""Each design in the forms that the conformance suite runs."""

import pytest

from decision_engines import ENGINES
from decision_engines.trial.fields import MAX_DOSES, MAX_PATIENTS


def example(kind, **changes):
    return dict(ENGINES[kind].about.example) | changes


_ONE_BY_ONE = {"cohort_size": 1, "counts": "cohort", "max_patients": 14, "start_arm": 2}

VARIANTS = {
    "efftox": example("efftox", max_patients=20),
    "efftox-proceed": example("efftox", max_patients=15, pending="proceed", coherent=True, start_arm=2),
    "efftox-unrestricted": example("efftox", max_patients=8, cohort_size=1, toxicity_slope="unrestricted"),
    "maxed": example("maxed"),
    "maxed-futility-only": example("maxed", monitoring="futility_only", min_patients=8, max_patients_per_arm=12),
    "maxed-three": example("maxed", doses=[1, 2, 3], toxicity_priors=None, min_patients=6, look_every=4),
    "maxed-bma-four": example("maxed", method="bma", doses=[1, 2, 3, 4], toxicity_priors=[[1, 9]] * 4, min_patients=8),
    "maxed-bit": example("maxed", method="bit", min_patients=6),
    "maxed-independent": example("maxed", method="independent", min_patients=6, max_patients=21, look_every=2),
    "maxed-simon": example("maxed", method="simon", target_response=0.5, alpha=0.1, beta=0.2),
    "maxed-balanced": example(
        "maxed",
        min_patients=10,
        max_patients=16,
        max_patients_per_arm=9,
        look_every=3,
        balance={"strata": {"stage": ["III", "IV"], "age": ["young", "old"]}},
    ),
    "seamless": example("seamless", max_patients=70),
    "seamless-small-arms": example("seamless", doses=[1, 2, 3], max_patients_per_arm=7, end_when_arm_full=False),
    "seamless-short": example("seamless", cohort_size=2, escalation_max_patients=5, max_patients_per_arm=9),
    "seamless-placebo-floor": example("seamless", doses=[1, 2, 3], max_patients_per_arm=12, min_placebo_share=0.4),
    "bqd": example("bqd", stage_sizes=[15, 8, 8]),
    "bqd-continuous": example(
        "bqd",
        doses=[1, 2],
        endpoint={"type": "continuous", "higher_is_better": False},
        stage_sizes=[3, 4, 9],
        closures="permanent",
        extra_penalty={"weight": 2, "threshold": 0.1},
    ),
    "bqd-ordinal": example(
        "bqd",
        doses=[1],
        endpoint={"type": "ordinal", "min": 0, "max": 4},
        stage_sizes=[7, 7],
        toxicity_weight=None,
        outcome_utilities={"efficacy": 100, "both": 60, "neither": 30, "toxicity": 0},
    ),
    "bqd-balanced": example(
        "bqd", doses=[1, 2], stage_sizes=[12, 4], balance={"max_imbalance": 1, "strata": {"stage": ["III", "IV"]}}
    ),
    "three_plus_three": example("three_plus_three"),
    "three_plus_three-deescalating": example("three_plus_three", deescalate=True, start_arm=2),
    "rolling_six": example("rolling_six", start_arm=2, extra_doses=[15]),
    "three_plus_three-titration": example("three_plus_three", titration=True, deescalate=True),
    "mtpi": example("mtpi", max_patients=20),
    "boin-named": {
        "kind": "boin",
        "dose_labels": ["Level -1: A, B", "=1+1", "P1", "2a", "2b"],
        "target_toxicity": 0.3,
        "max_patients": 15,
    },
    "mtpi2": example("mtpi2", cohort_size=2, settle_patients=8, start_arm=3),
    "boin": example("boin", target_toxicity=0.2, extra_safety=True, max_patients=20),
    "boin-tite": example("boin", toxicity_window_days=60, settle_patients=12, max_patients=23),
    "boin-titration": example("boin", titration=True, max_patients=17, stay_on_one_of_three=True, target_toxicity=0.25),
    "boin-backfill": example("boin", backfill={"max_per_dose": 7}, max_patients=18, target_toxicity=0.2),
    "boin-backfill-lowest": example(
        "boin", backfill={"choose": "lowest"}, cohort_size=2, max_patients=17, settle_patients=8, extra_doses=[15]
    ),
    "boin-backfill-titration": example("boin", backfill={"max_per_dose": 5}, titration=True, max_patients=14),
    "i3plus3": example("i3plus3", max_patients=20),
    "crm": example("crm", max_patients=14, skeleton={"halfwidth": 0.05, "prior_mtd": 3}, estimate="posterior_mean"),
    "crm-tite": example("crm", max_patients=16, cohort_size=2, model="logistic", toxicity_window_days=60),
    "crm-tite-waiting": example(
        "crm", max_patients=12, toxicity_window_days=60, min_follow_up_days=21, coherence="dose", stop_limit=0.35
    ),
    "crm-likelihood": example(
        "crm", max_patients=16, cohort_size=2, estimate="mle", initial_path=[1, 2, 2, 3, 4], choice="nearest_below"
    ),
    "crm-response": {
        "kind": "crm",
        "doses": [12, 15, 18, 21, 24],
        "steer_by": "efficacy",
        "target_response": 0.8,
        "skeleton": [0.4, 0.6, 0.75, 0.85, 0.93],
        "cohort_size": 2,
        "max_patients": 14,
    },
    "rule_table": example("rule_table", max_patients=23),
    "rule_table-two-plus-four": ENGINES["rule_table"].about.usual_forms["A+B, as 2+4"] | {"extra_doses": [15]},
    "rule_table-titration": example("rule_table", titration=True, max_patients=16, target=0.25),
    "rule_table-coin": example(
        "rule_table",
        **_ONE_BY_ONE,
        target=0.3,
        rows=[{"patients": 1, "events": 0, "then": "up", "chance": 0.43}, {"patients": 1, "events": 1, "then": "down"}],
    ),
    "rule_table-response-coin": example(
        "rule_table",
        **_ONE_BY_ONE,
        steer_by="efficacy",
        target=0.7,
        max_reversals=6,
        rows=[{"patients": 1, "events": 0, "then": "up"}, {"patients": 1, "events": 1, "then": "down", "chance": 0.43}],
    ),
    "rule_table-descending": example(
        "rule_table",
        steer_by="efficacy",
        start_arm=4,
        rows=[
            {"patients": 3, "events": 3, "then": "close"},
            {"patients": 3, "events": 2, "then": "down", "otherwise": "select"},
            {"patients": 3, "events": [0, 1], "then": "select_above"},
        ],
    ),
    "crm-orderings": example(
        "crm", max_patients=12, cohort_size=2, orderings=[[1, 2, 3, 4, 5], [1, 3, 2, 4, 5], [1, 3, 4, 2, 5]]
    ),
    "boin_combination": example("boin_combination", doses_a=[10, 20, 30], max_patients=20),
    "boin12": example("boin12", max_patients=20),
    "boin12-extra": example(
        "boin12",
        max_patients=18,
        extra_doses=[30, 5],
        min_efficacy=0.4,
        utility_neither=50,
        utility_both=30,
        futility_cutoff=0.8,
        explore_patients=6,
        extra_safety=True,
        bound_mtd=True,
    ),
    "boin12-tite": example(
        "boin12", max_patients=23, settle_patients=12, toxicity_window_days=45, efficacy_window_days=60
    ),
    "boin12-tite-strict": example(
        "boin12",
        max_patients=18,
        max_toxicity=0.2,
        min_efficacy=0.4,
        utility_both=30,
        futility_cutoff=0.8,
        toxicity_window_days=60,
        efficacy_window_days=30,
    ),
    "efftox-extra": example("efftox", max_patients=12, extra_doses=[3, 0.5]),
    "three_plus_three-extra": example("three_plus_three", extra_doses=[15, 5]),
    "boin-extra": example("boin", max_patients=18, extra_doses=[30, 5], bound_mtd=True),
    "crm-extra": example("crm", max_patients=15, extra_doses=[15], skeleton=[0.05, 0.12, 0.25, 0.4, 0.55, 0.08]),
    "blrm": example("blrm"),
    "blrm-mixture": example(
        "blrm",
        doses=[2.5, 5, 10, 15, 20, 30, 40],
        max_patients=17,
        prior=[
            {"weight": 3, "intercept": {"mean": -0.5, "sd": 0.8}, "log_slope": {"mean": 0.4, "sd": 0.6}},
            {"intercept": {"mean": -0.7, "sd": 2}, "log_slope": {"mean": 0, "sd": 1}, "correlation": -0.3},
        ],
        increments_after_toxicity=[{"toxicities": 1, "max_increase": 0.5}, {"toxicities": 3, "max_increase": 0.2}],
        single_patient_below=15,
    ),
    "blrm-two-drugs": ENGINES["blrm"].about.usual_forms["Two drugs"]
    | {"doses": [10, 20], "max_patients": 8, "cohort_size": 2, "extra_doses": [[15, 100]]},
    "blrm-tite": example("blrm", max_patients=17, toxicity_window_days=60, mtd={"enough_patients": 12}),
    "ascending_dose": example("ascending_dose", active_per_cohort=3),
    "ascending_dose-by-dose": example(
        "ascending_dose",
        extra_doses=[20],
        active_per_cohort=[2, 3, 3, 1],
        placebo_per_cohort=[1, 0, 2, 1],
        stop_at_toxicities=[1, 2, 3, 2],
    ),
    "three_plus_three-placebo": example("three_plus_three", doses=[1, 2, 3], placebo_per_cohort=1),
    "boin-titration-placebo": example("boin", titration=True, max_patients=10, placebo_per_cohort=1),
    "crm-tite-placebo": example("crm", max_patients=7, cohort_size=2, toxicity_window_days=60, placebo_per_cohort=2),
    "blrm-extra": example("blrm", max_patients=20, extra_doses=[30, 5], no_skipping=True),
}

_MOST_DOSES = list(range(1, MAX_DOSES + 1))
_LARGEST = {
    "efftox": {"doses": _MOST_DOSES, "max_patients": MAX_PATIENTS},
    "maxed": {"doses": [1, 2, 3, 4], "max_patients": MAX_PATIENTS, "toxicity_priors": None},
    "seamless": {"doses": _MOST_DOSES, "max_patients": MAX_PATIENTS, "max_patients_per_arm": MAX_PATIENTS},
    "bqd": {"doses": _MOST_DOSES, "stage_sizes": [MAX_PATIENTS], "endpoint": {"type": "continuous"}},
    "three_plus_three": {"doses": _MOST_DOSES},
    "rolling_six": {"doses": _MOST_DOSES},
    "ascending_dose": {"doses": _MOST_DOSES, "active_per_cohort": 100, "placebo_per_cohort": 0},
    **{
        kind: {"doses": _MOST_DOSES, "max_patients": MAX_PATIENTS}
        for kind in ("mtpi", "mtpi2", "boin", "i3plus3", "boin12")
    },
    "crm": {"doses": _MOST_DOSES, "max_patients": MAX_PATIENTS, "skeleton": {"halfwidth": 0.01, "prior_mtd": 20}},
    "rule_table": {"doses": _MOST_DOSES, "max_patients": MAX_PATIENTS, "target": 0.1, "max_reversals": 100},
    "boin_combination": {"doses_a": [1, 2, 3, 4], "doses_b": [1, 2, 3, 4, 5], "max_patients": MAX_PATIENTS},
    "blrm": {"doses": _MOST_DOSES, "max_patients": MAX_PATIENTS, "reference_dose": 40},
}


def first_of_each_kind_in_ci(designs):
    """Give the names as a costly test's cases. CI runs each kind's first variant, and a soak runs the others too."""
    first = {design["kind"]: name for name, design in reversed(designs.items())}
    return [pytest.param(name, marks=[] if name in first.values() else pytest.mark.long) for name in designs]


def largest(kind):
    return example(kind, **_LARGEST[kind])
