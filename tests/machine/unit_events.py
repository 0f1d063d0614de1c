"""What also happens in a unit that has procedures."""

from tests.machine import facts, mishaps  # noqa: F401 (its events are ordinary ones)
from tests.machine.events import ORDINARY, clear_the_way, enroll_one, event

IN_A_UNIT = dict(ORDINARY)


@event(1, IN_A_UNIT)
def set_procedures(scene):
    dice = scene.dice
    procedures = {"review": dice.choice(["every_cohort", "every_cohort", "on_caution", "never", "never"])}
    if dice.random() < (0.9 if procedures["review"] == "never" else 0.5):
        procedures["sentinel"] = {
            "patients": dice.choice([1, 1, 2]),
            "hours": 48,
            "gap_hours": dice.choice([0, 0, 12]),
            "needs_approval": dice.random() < 0.3,
        }
    if dice.random() < 0.25 and not scene.trial.notes.design.get("toxicity_window_days"):
        procedures["observation_days"] = 21
    scene.trial.do("set_procedures", **procedures)


@event(20, IN_A_UNIT)
def approve_and_enroll(scene):
    choice = scene.dice.choice([{}, {}, {"arm": scene.any_arm() or 1}, {"size": scene.dice.randint(2, 6)}])
    if scene.trial.decision["held_for"] == "review" or scene.dice.random() < 0.3:
        scene.trial.do("approve", "reviewer", seen=0, **choice)
    for _ in range(scene.dice.choice([0, 1, 2, 7])):
        if not enroll_one(scene):
            return


@event(4, IN_A_UNIT)
def reserve(scene):
    scene.trial.do("reserve", patient_id=f"P{len(scene.trial.log)}00")


@event(4, IN_A_UNIT)
def enroll_one_who_is_reserved(scene):
    if names := list(scene.trial.notes.reserved):
        scene.trial.do("enroll", patient_id=scene.dice.choice(names), **scene.start(), **scene.strata())


@event(4, IN_A_UNIT)
def cancel(scene):
    notes = scene.trial.notes
    if name := scene.someone(lambda patient: facts.is_undosed(notes, patient) or scene.dice.random() < 0.1):
        scene.trial.do("cancel", patient_id=name)


@event(5, IN_A_UNIT)
def give_a_first_dose(scene):
    name = scene.someone(lambda patient: not patient["started_at"])
    scene.change(name, {"started_at": scene.trial.date(-0.25), "followed_until": None})


@event(2, IN_A_UNIT)
def halt(scene):
    scene.trial.do("halt")


@event(10, IN_A_UNIT)
def release_the_rest_and_correct_their_sentinel(scene):
    trial, dice = scene.trial, scene.dice
    if not (rule := trial.notes.procedures.get("sentinel")):
        return
    clear_the_way(scene)
    sentinels = [enroll_one(scene, {"started_at": trial.date(0)}) for _ in range(rule["patients"])]
    if not all(sentinels):
        return
    started = trial.notes.now.isoformat()
    trial.do("wait", days=dice.choice([1, 2.1, 2.1, 2.1, 3]))
    _approve_if_held(trial)
    rest = [
        enroll_one(scene, dice.choice([{}, {}, {"started_at": trial.date(0.5)}]))
        for _ in range(dice.choice([0, 1, 1, 2]))
    ]
    corrections = [
        {"started_at": trial.date(-0.5)},
        {"started_at": None},
        {"arm": scene.any_arm()},
        {"toxicity": True},
        {"followed_until": started},
        {"evaluable": False},
        {"incomplete_dose": True},
    ]
    if rest and dice.random() < 0.25:
        scene.change(rest[0], {"started_at": trial.date(-1)})
    else:
        scene.change(sentinels[0], dice.choice(corrections))
    if dice.random() < 0.3:
        trial.do("approve", "reviewer", seen=1)
    enroll_one(scene, {})


def _approve_if_held(trial):
    if trial.decision["held_for"] == "review":
        trial.do("approve", "reviewer", seen=0)
