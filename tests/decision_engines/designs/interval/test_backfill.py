"""BOIN with backfill, where the reference cases are silent."""

import numpy as np
import pytest

from decision_engines import InvalidInputError, Patient, RefusedError, parse_design
from decision_engines.conduct import apply, decide, start_trial
from decision_engines.conduct.events.amendments import Amend
from decision_engines.conduct.events.overrides import ApplyOverride, Override
from decision_engines.conduct.events.patients import Enroll, ImportRecords, RecordPatient
from decision_engines.conduct.events.procedures import SetProcedures
from decision_engines.conduct.tools.pathways import dose_pathways
from decision_engines.designs.interval.backfill.simulation import BackfillCalendar
from decision_engines.engine.population import Population
from decision_engines.engine.scenario import Scenario
from decision_engines.trial.decision import CONCLUSION_CODES
from decision_engines.trial.procedures import Procedures
from tests.support.stories import start_as_if_approved
from tests.support.variants import VARIANTS, example

DESIGN = example("boin", backfill={})
LETTERS = {"N": {"toxicity": False}, "E": {"toxicity": False, "efficacy": True}, "T": {"toxicity": True}, "?": {}}


def after(groups, design=DESIGN):
    """As in "1NNE 2??? b1T", where b marks backfill. Patients are P0, P1 and so on."""
    state = start_trial(parse_design(design))
    for group in groups.split():
        track, (arm, *letters) = "backfill" if group[0] == "b" else "escalation", group.removeprefix("b")
        for letter in letters:
            name = f"P{len(state.patients)}"
            state = apply(
                state, RecordPatient(Patient(patient_id=name, arm=int(arm), track=track, **LETTERS[letter])), None
            )
    return state


def enrolled(state, arm):
    return apply(state, Enroll(Patient(patient_id="new", arm=arm)), None)


def updated(state, positions, **fields):
    for position in positions:
        state = apply(state, RecordPatient(state.patients[position].model_copy(update=fields)), None)
    return state


def offer(state):
    decision = decide(state)
    return decision.next_track, decision.next_dose and decision.next_dose.arm, decision.slots


def codes(reasons):
    return [reason.code for reason in reasons]


def test_a_response_opens_backfill_while_escalation_waits():
    state = after("1NNN 2NNN 3???")
    assert (decide(state).status, "backfill_closed" in codes(decide(state).reasons)) == ("waiting", True)
    state = updated(state, [0], efficacy=True)
    assert (offer(state), decide(state).waiting_for) == (("backfill", 2, 1), ["P6", "P7", "P8"])
    assert [arm.estimates["backfill_open"] for arm in decide(state).arms] == [True, True, False, False, False]
    assert decide(state).warnings == []
    assert decide(updated(state, [0], efficacy_evaluable=False)).status == "waiting"


def test_a_backfill_patient_never_moves_escalation_by_being_the_latest():
    state = updated(after("1NNE 2NNN 3??? b2N b1N b1?"), [6, 7, 8], toxicity=False)
    assert offer(state) == ("escalation", 4, 3)
    assert offer(after("1NNE 2NNN 3N b1N")) == ("escalation", 3, 2)


def test_the_track_is_backfill_only_below_escalation_while_it_waits():
    def track(state, arm):
        return apply(state, RecordPatient(Patient(patient_id="new", arm=arm)), None).patients[-1].track

    assert [track(after("1NNE 2??N"), arm) for arm in (1, 2, 3)] == ["backfill", "escalation", "escalation"]
    assert [track(after(groups), 1) for groups in ("1NNE 2NNN", "1NNE 2??")] == ["escalation", "escalation"]


def test_a_cohort_number_on_a_backfill_patient_is_kept_and_ignored():
    state = apply(
        after("1NNE 2???"),
        RecordPatient(Patient(patient_id="new", arm=1, cohort=7, track="backfill", toxicity=False)),
        None,
    )
    assert state.patients[-1].cohort == 7
    assert offer(updated(state, [3, 4, 5], toxicity=False)) == ("escalation", 3, 3)


def test_a_backfill_toxicity_counts_until_the_next_cohort_begins_and_then_brings_a_caution():
    state = updated(after("1NNE 2NNN 3??? b2????"), [6, 7, 8], toxicity=False)
    assert offer(state) == ("escalation", 4, 3)
    # 3 of 6 at the second dose says down, and pooled with 0 of 3 says stay.
    assert offer(updated(state, [9, 10, 11], toxicity=True)) == ("escalation", 3, 3)
    begun = updated(enrolled(state, 4), [9, 10, 11, 12], toxicity=True)
    assert offer(begun) == ("escalation", 4, 2)
    assert (decide(begun).reasons[0].code, codes(decide(begun).cautions)[0]) == (
        "outcomes_since_look",
        "toxicity_since_look",
    )


def test_backfill_toxicity_holds_a_cohort_that_has_begun():
    state = enrolled(updated(after("1NNE 2NNN 3??? b2?????"), [6, 7, 8], toxicity=False), 4)
    state = updated(state, range(9, 14), toxicity=True)  # 5 of 8: Pr(p > 0.3) = 0.975
    assert decide(state).do_not_dose == ["new"]
    assert [arm.closed_for for arm in decide(state).arms] == [None, *["toxicity"] * 4]


def test_the_pool_never_escalates_from_two_of_three():
    state = after("1NNE b1TTTNN 2NNN b2NNNNNNNNN 3NTT", example("boin", backfill={"max_per_dose": 20}))
    assert offer(state) == ("escalation", 2, 3)


def test_max_patients_counts_escalation_alone_and_the_end_waits_for_backfill():
    state = updated(after("1NNE 2??? b1N?", DESIGN | {"max_patients": 6}), [3, 4, 5], toxicity=False)
    assert (decide(state).status, decide(state).waiting_for) == ("waiting", ["P7"])
    assert decide(updated(state, [7], toxicity=False)).conclusion.selected_arm == 2


def test_too_toxic_does_not_wait_for_backfill():
    state = updated(after("1NNE 2??? b1TTTTT?"), [3, 4, 5], toxicity=False)
    assert (decide(state).conclusion.code, decide(state).do_not_dose) == ("too_toxic", ["P11"])


def test_an_undosed_backfill_patient_above_the_new_advice_brings_a_caution():
    state = enrolled(after("1NNE 2NNN 3??? b2TT"), 2)
    state = updated(state, [6, 7], toxicity=True)
    state = updated(state, [8], toxicity=False)
    assert (offer(state), "assigned_above_advice" in codes(decide(state).cautions)) == (("escalation", 1, 3), True)


def test_backfill_needs_no_approval_but_the_next_cohort_does():
    state = apply(after("1NNE 2???"), SetProcedures(Procedures(review="every_cohort")), None)
    assert offer(state) == ("backfill", 1, 1)
    assert decide(updated(state, [3, 4, 5], toxicity=False)).held_for == "review"


def test_a_backfill_slot_is_no_place_for_a_set_dose():
    with pytest.raises(RefusedError, match="No cohort can start"):
        apply(after("1NNE 2???"), ApplyOverride(Override(action="set_next_dose", arm=1, reason="Test.")), None)


def test_pathways_keep_a_pending_patients_response():
    state = updated(after("1NNN 2NNN 3???"), [3], toxicity=None, efficacy=True)
    assert {pathway.outcomes[:2] for pathway in dose_pathways(state)} == {"2N", "2T"}


def test_an_amendment_can_begin_backfill_but_not_drop_its_patients():
    plain = start_trial(parse_design(example("boin")))
    given = [(1, LETTERS["E"])] * 3 + [(2, {})] * 3
    plain = apply(
        plain,
        ImportRecords([Patient(patient_id=str(i), arm=arm, **fields) for i, (arm, fields) in enumerate(given)]),
        None,
    )
    assert offer(apply(plain, Amend(parse_design(DESIGN)), None)) == ("backfill", 1, 1)
    with pytest.raises(InvalidInputError, match="track"):
        apply(after("1NNE 2??? b1N"), Amend(plain.design), None)


def test_a_patient_who_moves_to_escalation_needs_a_cohort():
    with pytest.raises(InvalidInputError, match="cohort"):
        updated(after("1NNE 2??? b1N"), [6], track="escalation")


@pytest.mark.parametrize(
    ("change", "field"),
    [({"toxicity_window_days": 28}, "backfill"), ({"backfill": {"max_per_dose": 2000}}, "backfill.max_per_dose")],
)
def test_a_design_that_cannot_backfill_is_refused(change, field):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(DESIGN | change)
    assert refusal.value.field == f"design.{field}"


@pytest.mark.parametrize("top", [0.3, 0.9])
@pytest.mark.parametrize("name", [name for name, design in VARIANTS.items() if "backfill" in design])
@pytest.mark.slow
def test_the_live_path_gives_the_same_trials(name, top):
    trials, start = 12, start_as_if_approved(parse_design(VARIANTS[name]))
    design, ranks = start.design, np.argsort(start.design.ladder.arms)
    rates = {"toxicity": np.linspace(top / 6, top, len(ranks))[ranks].tolist(), "efficacy": [0.4] * len(ranks)}
    scenario = Scenario(**rates, accrual_per_month=6)
    population = Population(design, scenario, trials, start.engine.max_patients, np.random.default_rng(1))
    calendar = BackfillCalendar(start.engine.rules, population)
    endings = calendar.run()
    assert calendar.is_backfill.any()
    for trial in range(trials):
        state, started = start, calendar.started[trial]
        times = {"efficacy": started + design.backfill.window_days, "toxicity": calendar.known_at[trial], "z": started}
        events = [
            (days[number], kind, number) for kind, days in times.items() for number in range(population.enrolled[trial])
        ]
        for day, kind, number in sorted(events):
            if kind in ("toxicity", "efficacy"):
                state = updated(state, [number], **{kind: bool(getattr(population, kind)[trial, number])})
                assert (decide(state).conclusion is not None) <= (day >= calendar.ended_at[trial])
                continue
            arm = design.ladder.arms[population.column[trial, number]]
            assert offer(state)[:2] == ("backfill" if calendar.is_backfill[trial, number] else "escalation", arm)
            state = apply(state, Enroll(Patient(patient_id=str(number), arm=arm)), None)
        conclusion, selected = decide(state).conclusion, endings.selected[trial]
        assert conclusion.code == CONCLUSION_CODES[endings.code[trial]]
        assert conclusion.selected_arm == (None if selected < 0 else design.ladder.arms[selected])
