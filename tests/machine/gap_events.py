"""What also happens in a unit that staggers its patients beyond the first cohort."""

from datetime import timedelta

from tests.machine import facts, unit_events
from tests.machine.events import clear_the_way, enroll_one, event

STAGGERED = {each: weight for each, weight in unit_events.IN_A_UNIT.items() if each is not unit_events.set_procedures}


@event(2, STAGGERED)
def set_a_gap(scene):
    dice, doses = scene.dice, [row["arm"] for row in scene.arms if row["arm"]]
    sentinel = {
        "patients": dice.choice([1, 1, 2]),
        "hours": 48,
        "gap_hours": dice.choice([12, 72]),
        "gap_applies": dice.choice(["dose", "trial", "after_toxicity"]),
        "counted_from": dice.choice(["first_dose", "first_dose", "last_dose"]),
        "arms": dice.choice([None, None, sorted(dice.sample(doses, (len(doses) + 1) // 2))]),
        "needs_approval": dice.random() < 0.15,
    }
    scene.trial.do("set_procedures", review="never", sentinel=sentinel)


@event(25, STAGGERED)
def dose_one_and_try_the_next(scene):
    trial, dice = scene.trial, scene.dice
    clear_the_way(scene)
    if name := enroll_one(scene, {"started_at": trial.date(0)}):
        scene.change(name, dice.choice([{"last_dose_at": trial.date(dice.choice([0, 1]))}, {"toxicity": True}]))
    trial.do("wait", days=dice.choice([0.25, 2.1, 3.1, 5]))
    if enroll_one(scene, {}) and dice.random() < 0.5:  # and the one before turns out to have been dosed later
        scene.change(name, {"started_at": trial.date(-0.1)})


@event(10, STAGGERED)
def record_a_last_dose(scene):
    if name := scene.someone(lambda patient: patient["started_at"] and not patient["plan"]):
        start = facts.read_time(scene.trial.notes.patients[name]["started_at"])
        last_doses = [(start + timedelta(days=days)).isoformat() for days in (0, 1.5, 6)]
        scene.change(name, {"last_dose_at": scene.dice.choice([None, *last_doses])})
