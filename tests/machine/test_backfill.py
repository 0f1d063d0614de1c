"""The state machine, in trials whose committee opens and closes backfill."""

import pytest

from tests.machine import events, facts, invariants, sizes, unit_events
from tests.machine.test_machine import run_and_tell_the_story

pytestmark = pytest.mark.slow

VARIANTS = ("three_plus_three", "rolling_six", "boin-extra", "boin-backfill", "crm-tite", "rule_table", "boin12")


def open_backfill(scene):
    dice = scene.dice
    if not (tried := scene.tried_arms()):
        return events.go_by_the_book(scene)
    if scene.override("open_backfill", arm=dice.choice(tried), patients=dice.choice([2, 5])):
        for _ in range(dice.choice([0, 2, 4])):
            name = scene.trial.new_id()
            if scene.trial.do("enroll", patient_id=name, track="backfill") and dice.random() < 0.6:
                scene.change(name, scene.missing(name) | {"toxicity": dice.random() < 0.4})
    return None


def close_backfill(scene):
    scene.override("close_backfill", **scene.dice.choice([{}, {"arm": scene.any_arm()}]))


def watch_backfill():
    """Give an invariant that keeps its own count of the slots, from the requests alone."""
    wanted = {}

    def count(view, arm):
        there = [each for each in view.patients if (each["track"], each["arm"]) == ("backfill", arm)]
        return sum(facts.is_counted(view.notes, each) and not facts.had_wrong_dose(view.notes, each) for each in there)

    def check(step):
        action, arm = (None if step.refusal else step.body.get("action")), step.body.get("arm")
        if action == "open_backfill":
            assert facts.is_tried(step.before.notes, arm)
            wanted[arm] = count(step.before, arm) + step.body["patients"]
        for each in wanted if action == "close_backfill" else ():
            wanted[each] *= arm not in (None, each)
        decision = step.after.decision
        if offered := invariants.find_committees_backfill(decision):
            assert count(step.after, offered) < wanted[offered]
            rows = [facts.table(decision)[offered], *facts.doses_below(step.after, offered)]
            assert not {"toxicity", "override"} & {row["closed_for"] for row in rows}
        was_escalating = step.before.decision["next_dose"] and step.before.decision["next_track"] != "backfill"
        if step.request == "enroll" and step.reply and step.body.get("track") and was_escalating:
            assert decision["next_dose"] in (step.before.decision["next_dose"], None)

    return check


@pytest.mark.parametrize("number", range(max(sizes.TRIALS // 10, len(VARIANTS))))
def test_backfill_breaks_no_safety_rule(database, monkeypatch, number):
    for possible in (events.ORDINARY, unit_events.IN_A_UNIT):
        monkeypatch.setitem(possible, open_backfill, 60)
        monkeypatch.setitem(possible, close_backfill, 5)
    monkeypatch.setattr(invariants, "_INVARIANTS", [*invariants._INVARIANTS, watch_backfill()])
    variant = VARIANTS[number % len(VARIANTS)]
    run_and_tell_the_story(database, variant, sizes.SEED + number, sizes.LONG_STEPS, in_a_unit=number % 3 == 2)
