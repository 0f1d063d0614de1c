"""What goes wrong around a dose: an error in giving it, a plan that is overtaken, or a file that casts doubt."""

from tests.machine import facts
from tests.machine.events import clear_the_way, enroll_one, event, expand, resume


def _is_enrolled(patient):
    return patient["assigned_arm"] is not None


def _someone_enrolled(scene):
    """Often someone who has only just been enrolled, since that is when a dose goes wrong."""
    name = scene.dice.random() < 0.5 and enroll_one(scene)
    return name or scene.someone(_is_enrolled)


def _maybe_outcomes(scene, arm):
    return scene.dice.choice([{}, scene.outcomes(arm), scene.outcomes(arm) | {"toxicity": False}])


@event(4)
def give_the_wrong_dose(scene):
    if name := _someone_enrolled(scene):
        arm = scene.any_arm()
        scene.change(name, {"arm": arm, "given_amount": None, **_maybe_outcomes(scene, arm)})


@event(3)
def give_an_amount_that_is_not_listed(scene):
    if not facts.has_amounts(scene.trial.notes):
        give_the_wrong_dose(scene)
    elif name := _someone_enrolled(scene) if scene.dice.random() < 0.8 else scene.someone():
        arm = scene.trial.notes.patients[name]["arm"]
        amount = facts.amount(scene.trial.notes, arm or 1) * scene.dice.choice([0.1, 0.6, 1, 1.2, 3])
        scene.change(name, {"given_amount": amount, **_maybe_outcomes(scene, arm)})


@event(2)
def cut_a_dose_short(scene):
    if name := _someone_enrolled(scene):
        arm = scene.trial.notes.patients[name]["arm"]
        is_measured = scene.dice.choice([False, facts.has_amounts(scene.trial.notes)])
        amount = {"given_amount": 0.3 * facts.amount(scene.trial.notes, arm or 1)} if is_measured else {}
        scene.change(name, {"incomplete_dose": True, **amount, **_maybe_outcomes(scene, arm)})


@event(1)
def find_that_the_dose_was_right(scene):
    notes = scene.trial.notes
    if name := scene.someone(lambda patient: facts.had_wrong_dose(notes, patient) or patient["incomplete_dose"]):
        scene.change(
            name, {"arm": notes.patients[name]["assigned_arm"], "given_amount": None, "incomplete_dose": False}
        )


@event(4)
def give_a_dose(scene):
    """Whether or not the patient is flagged. The time recorded is a little while ago, or today's date."""
    trial = scene.trial
    if name := scene.someone(lambda patient: facts.is_undosed(trial.notes, patient)):
        trial.do("wait", days=0.02)
        start = scene.dice.choice([trial.date(-0.01), trial.date(-0.01), trial.date(-0.25), trial.date(0)[:10]])
        scene.change(name, {"started_at": start, "followed_until": None})


@event(3)
def halt_before_a_planned_start(scene):
    trial, dice = scene.trial, scene.dice
    clear_the_way(scene)
    name = enroll_one(scene, {"started_at": dice.choice([trial.date(0)[:10], trial.date(0.3), trial.date(2)[:10]])})
    if name is None:
        return
    for _ in range(dice.choice([1, 1, 2])):
        trial.do("halt", by=dice.choice(["coordinator", "reviewer"]))
    trial.do("wait", days=dice.choice([0.1, 1, 4]))
    if dice.random() < 0.6:
        dice.choice([confirm_a_planned_start, give_a_dose])(scene)
    if dice.random() < 0.6:
        resume(scene)


@event(1)
def confirm_a_planned_start(scene):
    if name := scene.someone(lambda patient: patient["plan"]):
        scene.change(name, {"started_at": scene.trial.notes.patients[name]["started_at"]})


@event(2)
def cancel_and_think_again(scene):
    trial = scene.trial
    name = enroll_one(scene, {}) or scene.someone(lambda patient: facts.is_undosed(trial.notes, patient))
    if name and trial.do("cancel", patient_id=name):
        for _ in range(scene.dice.choice([0, 1, 3])):
            enroll_one(scene)
        scene.change(name, {"evaluable": True})


@event(2)
def import_a_file_that_casts_doubt(scene):
    if name := scene.someone(lambda patient: not patient["toxicity"]):
        code = scene.dice.choice(["source_conflict", "form_reopened", "toxicity_unconfirmed"])
        doubts = [{"code": code, "patient_id": name, "value": True}] if scene.dice.random() < 0.85 else []
        scene.trial.do("import", rows=[], doubts=doubts)


@event(4)
def find_two_toxicities_at_one_dose(scene):
    """Late ones, often at a dose that the trial has left behind."""
    arm = scene.dice.choice(scene.tried_arms() or [None])
    for _ in range(2):
        scene.change(
            scene.someone(lambda patient: patient["arm"] == arm and not patient["toxicity"]), {"toxicity": True}
        )


@event(3)
def find_two_toxicities_in_a_new_cohort(scene):
    clear_the_way(scene)
    for name in [enroll_one(scene, {}), enroll_one(scene, {})]:
        scene.change(name, name and scene.missing(name) | {"toxicity": True})
    enroll_one(scene)


@event(4)
def select_and_expand(scene):
    trial = scene.trial
    if scene.tried_arms() and (rows := scene.awaited_outcomes()):
        trial.do("import", rows=rows)
    if tried := scene.tried_arms():
        scene.override("select_dose", arm=scene.dice.choice(tried))
        expand(scene)
