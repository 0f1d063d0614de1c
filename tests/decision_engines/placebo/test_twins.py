"""Twin trials that differ only in who drew placebo. A blinded reader must see the same in both, after every event."""

from random import Random

import pytest

from decision_engines import InvalidInputError, Patient, RefusedError
from decision_engines.conduct import TrialState
from decision_engines.conduct.cautions import placebo
from decision_engines.conduct.enrollment.reservations import count_places
from decision_engines.conduct.events.patients import Enroll
from decision_engines.conduct.events.procedures import Cancel, FreeReservation, Reserve
from service.conduct import blinding
from service.conduct.views import StoredDecision
from tests.support.stories import Clinic, day, drawn

RULES = [
    {"name": "Two", "events": "toxicity", "scope": "cohort", "at_least": 2, "then": "review"},
    {"name": "Three", "events": "toxicity", "scope": "cohort", "at_least": 3, "then": "close_dose"},
    {"name": "Five", "events": "toxicity", "at_least": 5, "then": "halt"},
]
PROCEDURES = [
    {},
    {"review": "every_cohort", "sentinel": {"patients": 2, "hours": 24}},
    {"review": "on_caution", "stopping_rules": RULES},
    {"sentinel": {"patients": 2, "hours": 1, "gap_hours": 1, "gap_applies": "after_toxicity", "needs_approval": True}},
]
DESIGNS = {
    "ascending_dose": {"active_per_cohort": 3},
    "three_plus_three": {"placebo_per_cohort": 1},
    "boin": {"placebo_per_cohort": 2},
    "crm": {"placebo_per_cohort": 1, "toxicity_window_days": 3},
}


def seen_blind(clinic):
    stored = StoredDecision(**dict(clinic.decision), number=1, decided_at=day(0), design_version=1, software_version="")
    return blinding.decision(stored), count_places(clinic.trial)


def act(clinic, dice):
    """Make one event that the dice choose from what both twins share, and say whether it was refused."""
    trial, now = clinic.trial, clinic.trial.stored.as_of
    pending = [n for n, patient in enumerate(trial.patients, 1) if patient.toxicity is None and patient.evaluable]
    anyone, is_toxic = dice.randint(1, len(trial.patients) or 1), dice.random() < 0.25
    due, name = dice.choice(pending or [anyone]), f"P{len(trial.patients) + 1}"
    steps = {
        lambda: clinic.apply(Enroll(Patient(patient_id=name, **drawn(trial, clinic.rng)))): 12,
        lambda: clinic.change(due, started_at=trial.patients[due - 1].started_at or now, toxicity=is_toxic): 9,
        lambda: clinic.change(due, started_at=now): 2,
        lambda: clinic.on_day((now - day(0)).days + 4): 5,
        clinic.approve: 5,
        lambda: clinic.change(anyone, toxicity=not trial.patients[anyone - 1].toxicity): 1,
        lambda: clinic.change(anyone, evaluable=not trial.patients[anyone - 1].evaluable): 1,
        lambda: clinic.change(due, incomplete_dose=True): 0.3,
        lambda: clinic.change(due, given_amount=1000): 0.3,
        lambda: clinic.apply(Cancel(f"P{due}")): 1,
        lambda: clinic.apply(Reserve("Next", None)).apply(FreeReservation("Next")): 1,
        lambda: clinic.override("resume"): 1,
    }
    try:
        dice.choices(list(steps), steps.values())[0]() if trial.patients else next(iter(steps))()
    except (RefusedError, InvalidInputError) as error:
        return error.code
    return None


def has_rule_parted(first, second):
    """A rule that reads the drug alone can give the twins other doses. From then on they are different trials."""
    verdicts = [
        (look.next_arm, look.ending and look.ending.verdict(), set(trial.closures), trial.offer.openings)
        for trial, look in ((each.trial, each.trial.stored.look) for each in (first, second))
    ]
    return verdicts[0] != verdicts[1]


def may_show(twins, was_held):
    """The rule may show itself after a whole cohort, when a hold ends, or by ending the trial."""
    is_whole = not any(len(twin.trial.since_look) for twin in twins)
    is_released = was_held and not all(twin.decision.held_by for twin in twins)
    has_ended = any(twin.conclusion for twin in twins) and all(
        twin.conclusion or twin.decision.held_by for twin in twins
    )
    return is_whole or is_released or has_ended


def run_twins(kind, seed, steps=45):
    """Return the number of steps at which the twins were compared while their arms differed."""
    twins = [Clinic(kind, **DESIGNS[kind]).with_procedures(**PROCEDURES[seed % 4]) for _ in range(2)]
    twins[1].rng, compared = Random(seed + 1), 0
    if twins[0].decision.held_for:
        twins = [twin.approve() for twin in twins]
    for step in range(steps):
        was_held = all(twin.decision.held_by for twin in twins)
        replies = [act(twin, Random(f"{seed} {step}")) for twin in twins]
        first, second = twins
        if kind != "ascending_dose" and has_rule_parted(*twins) and may_show(twins, was_held):
            break
        assert (replies[0], seen_blind(first)) == (replies[1], seen_blind(second)), step
        compared += [each.arm for each in first.trial.patients] != [each.arm for each in second.trial.patients]
    return compared


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.slow
def test_a_blinded_reader_sees_the_same_in_both_twins(kind):
    assert sum(run_twins(kind, seed) for seed in range(4)) > 40


@pytest.mark.parametrize(("kind", "seed"), [("three_plus_three", 120), ("crm", 120), ("boin", 124)])
@pytest.mark.slow
def test_so_it_does_after_a_change_to_an_earlier_cohort_or_a_second_dlt_at_one_dose(kind, seed):
    assert run_twins(kind, seed)


@pytest.mark.parametrize(
    ("owner", "name", "leaky"),
    [
        (placebo, "assume_the_worst", lambda _state, data, **_: data.on_drug()),
        (
            TrialState,
            "dose_of",
            lambda state, patient, real=TrialState.dose_of: (
                patient.arm if patient in state.patients else real(state, patient)
            ),
        ),
    ],
)
@pytest.mark.slow
def test_the_twins_differ_once_a_guard_is_taken_out(monkeypatch, owner, name, leaky):
    monkeypatch.setattr(owner, name, leaky)
    with pytest.raises(AssertionError):
        [run_twins(kind, seed) for seed in range(30) for kind in ("boin", "three_plus_three")]
