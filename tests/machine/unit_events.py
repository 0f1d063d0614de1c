"""What also happens in a unit that has procedures."""

from tests.machine import facts
from tests.machine.events import ORDINARY, event

IN_A_UNIT = dict(ORDINARY)


@event(1, IN_A_UNIT)
def set_procedures(scene):
    dice = scene.dice
    procedures = {"review": dice.choice(["every_cohort"] * 4 + ["on_caution", "never"])}
    if dice.random() < 0.5:
        procedures["sentinel"] = {
            "patients": dice.choice([1, 1, 2]),
            "hours": 48,
            "gap_hours": dice.choice([0, 0, 12]),
            "needs_approval": dice.random() < 0.3,
        }
    if dice.random() < 0.25 and not scene.trial.notes.design.get("toxicity_window_days"):
        procedures["observation_days"] = 21
    scene.trial.do("set_procedures", procedures)


@event(20, IN_A_UNIT)
def approve_and_enroll(scene):
    choice = scene.dice.choice([{}, {}, {"arm": scene.any_arm() or 1}, {"size": scene.dice.randint(2, 6)}])
    scene.trial.do("approve", choice)
    for _ in range(scene.dice.choice([0, 1, 2, 7])):
        scene.trial.do("enroll", scene.trial.new_id(), scene.start() | scene.strata())


@event(4, IN_A_UNIT)
def reserve(scene):
    scene.trial.do("reserve", f"P{len(scene.trial.log)}00")


@event(4, IN_A_UNIT)
def enroll_one_who_is_reserved(scene):
    if names := list(scene.trial.notes.reserved):
        scene.trial.do("enroll", scene.dice.choice(names), scene.start() | scene.strata())


@event(4, IN_A_UNIT)
def cancel(scene):
    notes = scene.trial.notes
    if name := scene.someone(lambda patient: facts.is_undosed(notes, patient) or scene.dice.random() < 0.1):
        scene.trial.do("cancel", name)


@event(5, IN_A_UNIT)
def give_a_first_dose(scene):
    name = scene.someone(lambda patient: not patient["started_at"])
    scene.change(name, {"started_at": scene.trial.date(-0.25), "followed_until": None})


@event(2, IN_A_UNIT)
def halt(scene):
    scene.trial.do("halt")


@event(1, IN_A_UNIT)
def select_and_expand(scene):
    tried = [each["arm"] for each in scene.arms if each["arm"] and each["patients"]]
    if tried:
        scene.trial.do("override", "select_dose", scene.dice.choice(tried))
        scene.trial.do("expand", scene.dice.sample(tried, min(len(tried), scene.dice.choice([1, 2]))), 4)
