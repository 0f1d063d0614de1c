"""What every registered design must do."""

import json
import math
import os
import random
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from itertools import product
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from decision_engines import ENGINES, Patient, RefusedError, evaluate, parse_design
from decision_engines.conduct import TrialState, apply, decide, start_trial
from decision_engines.conduct.analysis import analyse
from decision_engines.conduct.balancing import find_chances
from decision_engines.conduct.blocks import find_free_places
from decision_engines.conduct.enrollment.gate import find_gate
from decision_engines.conduct.events.event import PassTime
from decision_engines.conduct.events.overrides import ApplyOverride, Override
from decision_engines.conduct.events.patients import Enroll, ImportRecords, RecordPatient, find_opening
from decision_engines.trial.fields import MAX_DOSES
from decision_engines.trial.stored_state import StoredState
from tests.support.stories import drawn
from tests.support.variants import VARIANTS, first_of_each_kind_in_ci, largest

every_variant = pytest.mark.parametrize("design", VARIANTS.values(), ids=VARIANTS)
_ONLY_IF_USED = {
    "crm": {"target_toxicity", "target_response", "steer_by", "choice", "initial_path", "orderings", "ordering_weights"}
}


def value(design, share):
    """An efficacy value from 0 (worst) to 1 (best) on the design's scale."""
    scale = design.efficacy_scale
    if scale.type == "binary":
        return share > 0.5
    amount = (scale.min or 0) + share * ((scale.max or 1) - (scale.min or 0))
    return round(amount) if scale.type == "ordinal" else amount


def numbers(value):
    if isinstance(value, dict | list):
        return [n for item in (value.values() if isinstance(value, dict) else value) for n in numbers(item)]
    return [value] if isinstance(value, float) else []


def check(state):
    decision, design = decide(state), state.design
    arms = {arm.arm: arm for arm in decision.arms}
    assert list(arms) == list(design.arms)
    assert all(map(math.isfinite, numbers(decision.model_dump())))
    assert decision.summary
    assert decision.reasons
    assert (decision.slots > 0) == (decision.status == "enrolling")
    assert (decision.conclusion is not None) == (decision.status in ("stopped", "completed"))
    needs_a_person = "no_row_applies" in [reason.code for reason in decision.reasons]
    assert decision.waiting_for or needs_a_person or decision.status != "waiting"
    assert StoredState.from_json(state.stored.to_json()) == state.stored

    closed = {number for number, arm in arms.items() if arm.closed_for}
    assert closed <= {reason.arm for reason in decision.reasons}
    for opening in find_gate(state).openings:
        assert sum(opening.draw.values()) == pytest.approx(1, abs=1e-9)
        for levels in product(*design.factors.values()):
            own = find_chances(state, opening, dict(zip(design.factors, levels, strict=True)))
            if opening.escalates and design.count_placebo(dose := opening.arms[-1]):
                assert own.keys() <= {0, dose}
            else:
                assert own.keys() == opening.draw.keys()
            assert min(own.values()) >= 0
            assert sum(own.values()) == pytest.approx(1, abs=1e-9)
        # In a two-track design futility shuts a dose to randomization alone.
        allowed = {None, "futility"} if state.engine.tracks and not opening.randomized else {None}
        assert {arms[arm].closed_for for arm in opening.draw} <= allowed
        total = state.engine.max_patients
        replaced = sum(patient.evaluable and state.had_wrong_dose(patient) for patient in state.patients)
        if design.has_cohort_placebo:  # the design's limit is on the patients who have the drug
            on_drug = len(state.roster.evaluable().on_plan().on_drug()) + find_free_places(state, opening).active
            assert on_drug <= getattr(design, "max_patients", math.inf) or not find_free_places(state, opening).active
        else:
            assert opening.slots <= total - sum(arm.patients for arm in arms.values()) + replaced * opening.escalates
        per_arm = getattr(design, "max_patients_per_arm", None)
        if per_arm and opening.cohort:
            assert all(opening.slots <= per_arm - arms[arm].patients for arm in opening.draw)
        elif per_arm:
            assert opening.slots <= sum(per_arm - arms[arm].patients for arm in opening.draw)
    chances = {number: arm.randomization_probability for number, arm in arms.items() if arm.randomization_probability}
    assert not closed & set(chances)
    assert not chances or sum(chances.values()) == pytest.approx(1, abs=1e-9)
    if decision.conclusion and not {"no_longer_supported", "selected_dose_closed"} & {
        w.code for w in decision.warnings
    }:
        assert decision.conclusion.selected_arm not in closed


def run(design, toxicity, efficacy, seed, delay):
    """A trial on protocol, to its end. With `delay`, outcomes come late, apart and out of order."""
    rng, state, due = random.Random(seed), start_trial(design), []
    while True:
        check(state)
        if decide(state).conclusion:
            return state
        if find_gate(state).openings and not (due and rng.random() > delay):
            name = f"P{len(state.patients)}"
            state = apply(state, Enroll(Patient(patient_id=name, **drawn(state, rng))), None)
            results = {"toxicity": rng.random() < toxicity, "efficacy": value(design, efficacy(rng))}
            due += [(name, {field: results[field]}) for field in results] if delay else [(name, results)]
        else:
            name, result = due.pop(rng.randrange(len(due)))
            state = apply(
                state, RecordPatient(state.patients[state.find_position(name)].model_copy(update=result)), None
            )


def test_every_design_has_variants_and_an_example_file():
    assert {design["kind"] for design in VARIANTS.values()} == set(ENGINES)
    for kind, engine in ENGINES.items():
        assert json.loads((Path(__file__).parents[2] / "examples" / f"{kind}.json").read_text()) == engine.about.example


@pytest.mark.parametrize("kind", ENGINES)
def test_the_example_is_a_trial_in_progress_whose_columns_exist(kind):
    about = ENGINES[kind].about
    decision = evaluate(parse_design(about.example), about.example_history)
    assert (decision.status, decision.warnings) == ("enrolling", [])
    variants = (evaluate(parse_design(design)) for design in VARIANTS.values() if design["kind"] == kind)
    assert set(about.columns) <= {name for each in (decision, *variants) for name in each.arms[-1].estimates}


@pytest.mark.slow
def test_another_process_gives_the_same_decisions():
    code = (
        "import decision_engines as e\n"
        "for a in (kind.about for kind in e.ENGINES.values()):\n"
        "    print(e.evaluate(e.parse_design(a.example), a.example_history).model_dump_json())"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7", "PYTHONUTF8": "1"}
    printed = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, check=True)
    for engine, line in zip(ENGINES.values(), printed.stdout.splitlines(), strict=True):
        about = engine.about
        assert json.loads(line) == evaluate(parse_design(about.example), about.example_history).model_dump()


@every_variant
def test_a_stored_design_has_every_default_and_reads_back_the_same(design):
    stored = start_trial(parse_design(design)).design
    document = json.loads(stored.model_dump_json())
    fields = {field.alias or name for name, field in type(stored).model_fields.items()}
    left_out = {"balance", "min_placebo_share", "count_toxicities_in", "dose_labels", "placebo_label"}
    left_out |= {"weights", "stop_min_patients", "second_drug", "both_may_rise"}
    left_out |= set() if "second_drug" in design else {"interaction"}
    left_out |= set() if stored.has_cohort_placebo else {"placebo_per_cohort"}
    left_out |= set() if design["kind"] in ("boin", "boin_combination") else {"titration"}
    assert set(document) == fields - ((left_out | {"doses"} | _ONLY_IF_USED.get(design["kind"], set())) - set(design))
    assert parse_design(document) == stored


@every_variant
@pytest.mark.parametrize(
    ("toxicity", "efficacy", "delay"),
    [
        (1, lambda rng: 0, 0),
        (0, lambda rng: 1, 0),
        (0, lambda rng: 0, 0.5),
        (1, lambda rng: 1, 0.9),
        (0.15, lambda rng: rng.random(), 0.7),
        (0.3, lambda rng: rng.random() ** 2, 0),
    ],
    ids=["all toxic", "all respond", "nothing happens", "all both", "late outcomes", "mixed"],
)
@pytest.mark.slow
def test_every_trial_ends_with_a_reason(design, toxicity, efficacy, delay):
    state = run(parse_design(design), toxicity, efficacy, seed=1, delay=delay)
    assert decide(state).conclusion.message
    assert "protocol_deviation" not in [warning.code for warning in decide(state).warnings]


@pytest.mark.parametrize("variant", first_of_each_kind_in_ci(VARIANTS))
@settings(max_examples=12)
@given(data=st.data())
@pytest.mark.slow
def test_no_run_of_facts_corrections_and_overrides_breaks_a_rule(variant, data):
    design = VARIANTS[variant]
    design = parse_design(design)
    state = start_trial(design)
    arms = st.sampled_from(design.arms)
    facts = st.fixed_dictionaries(
        {
            "arm": arms,
            "toxicity": st.sampled_from([False, False, True, None]),
            "efficacy": st.sampled_from([value(design, 0), value(design, 1), value(design, 0.3), None]),
            "evaluable": st.sampled_from([True] * 5 + [False]),
        }
    )
    actions = [
        "suspend",
        "resume",
        "reopen_trial",
        "close_arm",
        "reopen_arm",
        "close_cohort",
        "set_next_dose",
        "end_trial",
    ]
    for step in data.draw(st.lists(st.sampled_from("nneeeeccco"), min_size=20, max_size=40)):
        if step == "o":
            action = data.draw(st.sampled_from(actions))
            arm = data.draw(st.integers(1, design.extra_arms.start - 1)) if action.endswith(("arm", "dose")) else None
            try:
                state = apply(state, ApplyOverride(Override(action=action, arm=arm, reason="Test.")), None)
            except RefusedError:
                continue
        elif step == "e" and find_gate(state).openings:
            opening = data.draw(st.sampled_from(find_gate(state).openings))
            strata = {factor: data.draw(st.sampled_from(levels)) for factor, levels in design.factors.items()}
            possible = [arm for arm, chance in find_chances(state, opening, strata).items() if chance]
            on_protocol = data.draw(facts) | {"arm": data.draw(st.sampled_from(possible)), "strata": strata}
            state = apply(
                state, Enroll(Patient(patient_id=f"P{len(state.patients)}", track=opening.track, **on_protocol)), None
            )
        else:
            known = step == "c" and state.patients
            name = data.draw(st.sampled_from(state.patients)).patient_id if known else f"P{len(state.patients)}"
            before, state = (
                state.stored,
                apply(state, RecordPatient(Patient(patient_id=name, **data.draw(facts))), None),
            )
            assert set(before.closures) <= set(state.stored.closures)
            assert before.ending in (None, state.stored.ending)
        check(state)


def batch_and_single_calls(design, seed, most=45):
    """Patients mostly on protocol and on past any end, added in one batch and one by one."""
    rng, now = random.Random(seed), datetime(2026, 6, 1, tzinfo=UTC)
    start = apply(start_trial(design), PassTime(), now)
    state, patients = start, []
    toxicity, off_protocol, pending = rng.choice([0.05, 0.2, 0.4]), rng.choice([0, 0.1, 0.5]), rng.choice([0, 0, 0.05])
    pending = 0.3 if design.window_days else pending
    for number in range(rng.randint(10, most)):
        arms = find_opening(state).draw if find_gate(state).openings and rng.random() > off_protocol else design.arms
        arm = rng.choice(list(arms))
        outcomes = {"toxicity": rng.random() < toxicity, "efficacy": value(design, rng.random() ** (2 / (arm + 1)))}
        known = {name: outcome for name, outcome in outcomes.items() if rng.random() > pending}
        known["started_at"] = now - timedelta(days=2 * (most - number))
        patients.append(Patient(patient_id=f"P{number}", arm=arm, evaluable=rng.random() > 0.03, **known))
        state = apply(state, RecordPatient(patients[-1]), None)
    return apply(start, ImportRecords(patients), None), state


@pytest.mark.parametrize("variant", first_of_each_kind_in_ci(VARIANTS))
@pytest.mark.slow
def test_a_batch_ends_exactly_where_single_calls_do(variant):
    design = VARIANTS[variant]
    for seed in range(3):
        batch, singly = batch_and_single_calls(parse_design(design), seed)
        assert (batch.patients, batch.offered) == (singly.patients, singly.offered)
        assert decide(batch) == decide(singly)
        assert batch.engine is singly.engine


@pytest.mark.parametrize("kind", ENGINES)
@pytest.mark.slow
def test_the_largest_design_stays_finite(kind):
    design = parse_design(largest(kind))
    rng = random.Random(3)
    assert len(design.dose_keys) <= MAX_DOSES
    total = start_trial(design).engine.max_patients
    arms = [design.arms[number * len(design.arms) // total] for number in range(total)]
    patients = [
        Patient(patient_id=f"P{n}", arm=arm, toxicity=rng.random() < 0.1, efficacy=value(design, rng.random()))
        for n, arm in enumerate(arms)
    ]
    # One look at everything, as after a correction, in place of thousands on the way there.
    placed = [patient.model_copy(update={"cohort": patient.arm + 1}) for patient in patients]
    state = analyse(TrialState.restore(design, placed, [(arm,) for arm in arms], StoredState(), {}))
    check(state)
    assert decide(state).conclusion
    assert state.stored.look.patients == total
