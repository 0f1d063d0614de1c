"""What happens in the life of a trial. To add an event, write a function and give it a weight."""

from dataclasses import dataclass

from tests.machine import facts
from tests.machine.trial import Trial

ORDINARY = {}
"""The events of any trial, with their weights."""
_FOR_A_REVIEWER = ("suspend", "resume", "reopen_trial", "end_trial", "select_dose")


@dataclass(frozen=True)
class World:
    """The drug decides whether a trial climbs, settles or stops. The staff's habits make rare events meet."""

    top_toxicity: float
    response_slope: float
    weights: dict

    @classmethod
    def drawn(cls, dice, events):
        habits = dice.sample(list(events), dice.choice([0, 3, 5]))
        return cls(
            top_toxicity=dice.choice([0.1, 0.1, 0.3, 0.3, 0.5, 0.7, 1.2, 2.5]),
            response_slope=dice.choice([-2, 0, 0.6, 0.9, 1.5]),
            weights={each: weight + 15 * (each in habits) for each, weight in events.items()},
        )


@dataclass(frozen=True)
class Scene:
    trial: Trial
    world: World
    dice: object

    @property
    def arms(self):
        return self.trial.decision["arms"]

    def any_arm(self):
        return self.dice.choice(self.arms)["arm"]

    def tried_arms(self):
        is_open = [row["arm"] for row in self.arms if row["arm"] and row["closed_for"] in (None, "full")]
        return [arm for arm in is_open if facts.is_tried(self.trial.notes, arm)]

    def arm_on_offer(self):
        decision = self.trial.decision
        if decision["next_dose"] and decision["next_track"] != "randomized":
            return decision["next_dose"]["arm"]
        drawn = facts.arms_with_a_chance(decision)
        return self.dice.choice(drawn) if drawn else self.any_arm()

    def someone(self, fits=lambda patient: True):
        """More often one of the latest, whose outcomes bear on the next dose."""
        names = [name for name, patient in self.trial.notes.patients.items() if fits(patient)]
        return self.dice.choice(names[self.dice.choice([0, -4]) :]) if names else None

    def start(self, ahead=(3, 20)):
        days = self.dice.choice([None, None, None, 0, 0, 0, -5, -40, -100, *ahead])
        is_bare_date = self.dice.random() < 0.3
        return {} if days is None else {"started_at": self.trial.date(days)[: 10 if is_bare_date else None]}

    def strata(self):
        chosen = {factor: self.dice.choice(levels) for factor, levels in facts.factors(self.trial.notes).items()}
        return {"strata": chosen} if chosen else {}

    def outcomes(self, arm):
        height = next(each["level"] for each in self.arms if each["arm"] == arm) / len(self.arms)
        slope = self.world.response_slope
        responds = self.dice.random() < (0.1 if slope >= 0 else 0.7) + slope * height
        return {"toxicity": self.dice.random() < self.world.top_toxicity * height, "efficacy": self.efficacy(responds)}

    def efficacy(self, responds):
        scale = self.trial.notes.design.get("endpoint", {"type": "binary"})
        if scale["type"] == "binary":
            return responds
        is_high = responds == scale["higher_is_better"]
        if scale["type"] == "continuous":
            return round(self.dice.gauss(is_high, 0.5), 1)
        return scale["max"] if is_high else scale["min"] + self.dice.randint(0, 1)

    def missing(self, name):
        """The outcomes that this patient still lacks."""
        patient = self.trial.notes.patients[name]
        outcomes = {key: value for key, value in self.outcomes(patient["arm"]).items() if patient[key] is None}
        confirms_the_start = outcomes and patient["plan"] and self.dice.random() < 0.6
        cleared = {"followed_until": None} | ({"last_dose_at": None} if patient["last_dose_at"] else {})
        return outcomes | ({"started_at": self.trial.date(0), **cleared} if confirms_the_start else {})

    def awaited_outcomes(self):
        awaited = self.trial.decision["waiting_for"]
        return [{"patient_id": name, **fields} for name in awaited if (fields := self.missing(name))]

    def change(self, name, fields):
        if name is not None:
            has_last_dose = self.trial.notes.patients.get(name, {}).get("last_dose_at")
            fields = fields | ({"last_dose_at": None} if has_last_dose and "started_at" in fields else {})
            self.trial.do("record", patient_id=name, **fields)

    def override(self, action, **fields):
        """Usually by a statistician. Some say which decision they read, and it may be an old one."""
        by = "reviewer" if self.dice.random() < (0.3 if action in _FOR_A_REVIEWER else 0.03) else "statistician"
        seen = self.dice.choice([{}, {}, {}, {"seen": 0}, {"seen": 0}, {"seen": self.dice.randint(1, 3)}])
        return self.trial.do("override", by, action=action, **fields, **seen)


def happen(scene):
    """A trial that is held or over is often taken up again, so that few steps are spent where nothing can move."""
    decision, is_taken_up = scene.trial.decision, scene.dice.random() < 0.5
    if scene.trial.notes.is_locked and scene.dice.random() < 0.6:
        scene.override("unlock")
    elif is_taken_up and decision["status"] == "suspended":
        resume(scene)
    elif is_taken_up and decision["status"] in ("stopped", "completed"):
        go_on = expand if decision["conclusion"]["selected_arm"] else go_on_after_a_stop
        scene.dice.choices([go_on, reopen_trial, reopen, amend, lock], [8, 4, 2, 2, 1])[0](scene)
    elif is_taken_up and decision["held_by"]:
        approve(scene)
    else:
        weights = scene.world.weights
        scene.dice.choices(list(weights), list(weights.values()))[0](scene)


def event(weight, among=ORDINARY):
    def register(function):
        among[function] = weight
        return function

    return register


def _lacks_an_outcome(patient):
    return patient["toxicity"] is None or patient["efficacy"] is None


@event(22)
def go_by_the_book(scene):
    """Fill the slots, or else end the wait. This is what takes a trial deep."""
    trial = scene.trial
    if trial.decision["held_for"] == "review" and trial.decision["status"] == "waiting":
        trial.do("approve", "reviewer", seen=0)
    elif trial.decision["status"] == "enrolling" and trial.decision["reserved"]:
        trial.do("enroll", patient_id=next(iter(facts.reserved(trial.notes))), **scene.strata())
    elif trial.decision["status"] == "enrolling":
        arms = [scene.arm_on_offer() for _ in range(min(trial.decision["slots"], 12))]
        if trial.decision["next_track"]:
            arms = arms[:1] * len(arms)
        elif "placebo_in_cohorts" in trial.decision:  # only a draw tells which arms are left
            names = [trial.new_id(index) for index in range(len(arms))]
            names = [name for name in names if trial.do("enroll", patient_id=name)]
            trial.do("import", rows=[{"patient_id": name, **scene.missing(name)} for name in names])
            return
        track = {"track": trial.decision["next_track"]} if trial.decision["next_track"] else {}
        rows = [
            {"patient_id": trial.new_id(index), "arm": arm, **track, **scene.outcomes(arm)}
            for index, arm in enumerate(arms)
        ]
        trial.do("import", rows=rows)
    elif (arms := facts.arms_with_reason(trial.decision, "no_row_applies")) and not trial.decision["waiting_for"]:
        trial.do("override", action="set_next_dose", arm=min(arms))
    elif rows := scene.awaited_outcomes() or _for_the_procedures(trial):
        trial.do("import", rows=rows)
    else:
        trial.do("wait", days=30)


def _for_the_procedures(trial):
    """They count from each start. One who left under observation is excluded, as the decision advises."""
    notes, rows = trial.notes, {}
    for name, each in notes.patients.items() if notes.procedures else ():
        if (not each["started_at"] and not facts.is_let_go(notes, each)) or each["plan"] == "missed":
            rows[name] = {"started_at": trial.date(-0.001 if each["plan"] else 0), "followed_until": None}
            rows[name] |= {"last_dose_at": None} if each["last_dose_at"] else {}
        elif each["followed_until"] and name in trial.decision["waiting_for"]:
            rows[name] = {"evaluable": False}
        elif facts.lacks_a_last_dose(notes, each):
            rows[name] = {"last_dose_at": max(notes.now, facts.read_time(each["started_at"]) or notes.now).isoformat()}
    return [{"patient_id": name, **fields} for name, fields in rows.items()]


def enroll_one(scene, start=None):
    """Return the new patient's id, or None if they were refused."""
    if scene.trial.decision["status"] != "enrolling" and scene.dice.random() < 0.8:
        return None  # a refusal changes nothing, so few requests are spent on one
    name, by = scene.trial.new_id(), scene.dice.choice(["statistician", "coordinator"])
    fields = (scene.start() if start is None else start) | scene.strata()
    return name if scene.trial.do("enroll", by, patient_id=name, **fields) else None


@event(14)
def enroll(scene):
    for _ in range(scene.dice.choice([1, 1, 2, 3])):
        if not enroll_one(scene):
            return


@event(8)
def enroll_a_cohort_and_record_it(scene):
    names = [enroll_one(scene, {}) for _ in range(min(scene.trial.decision["slots"], 3))]
    if rows := [{"patient_id": name, **scene.missing(name)} for name in names if name]:
        scene.trial.do("import", rows=rows)


@event(1)
def approve(scene):
    dice = scene.dice
    choice = dice.choice([{}] * 10 + [{"arm": scene.any_arm() or 1}, {"size": dice.randint(2, 6)}])
    by = "statistician" if dice.random() < (0.15 if scene.trial.notes.procedures else 0.6) else "reviewer"
    scene.trial.do("approve", by, seen=dice.choice([0] * 12 + [1, 2]), **choice)


def clear_the_way(scene):
    """Do what an enrollment is waiting for, so that an event which needs a new patient is seldom lost."""
    trial = scene.trial
    if trial.decision["status"] == "waiting" and (rows := scene.awaited_outcomes()):
        trial.do("import", rows=rows)
    if trial.decision["held_for"] == "review":
        trial.do("approve", "reviewer", seen=0)


@event(1)
def enroll_again(scene):
    if assignments := scene.trial.view.assignments:
        scene.trial.do("enroll", patient_id=scene.dice.choice(assignments[-4:])["patient_id"])


@event(10)
def record_outcomes(scene):
    """In any order, and inside the window or after it."""
    if name := scene.someone(_lacks_an_outcome):
        scene.change(name, scene.missing(name))


@event(4)
def record_one_outcome(scene):
    if name := scene.someone(_lacks_an_outcome):
        scene.change(name, dict([scene.dice.choice(list(scene.missing(name).items()))]))


@event(2)
def record_no_toxicity_so_far(scene):
    name = scene.someone(lambda patient: patient["toxicity"] is None)
    scene.change(name, {"toxicity": False, "started_at": scene.trial.date(-1), "followed_until": None})


@event(6)
def find_a_toxicity(scene):
    scene.change(scene.someone(lambda patient: not patient["toxicity"]), {"toxicity": True})


@event(3)
def hear_bad_news_before_dosing(scene):
    """Late toxicities come in on the arm that a patient has just been assigned."""
    trial = scene.trial
    clear_the_way(scene)
    assigned = trial.notes.patients.get(enroll_one(scene, scene.dice.choice([{}, {"started_at": trial.date(3)}])))
    for _ in range(3 if assigned else 0):
        other = scene.someone(
            lambda each: each is not assigned and each["arm"] == assigned["arm"] and not each["toxicity"]
        )
        scene.change(other, {"toxicity": True})


@event(4)
def correct(scene):
    fields = [
        {"toxicity": False},
        {"toxicity": None},
        {"efficacy": scene.efficacy(True)},
        {"efficacy": scene.efficacy(False)},
        {"efficacy": None},
        {"arm": scene.any_arm(), "given_amount": None},
        {"followed_until": None, **scene.start()},
    ]
    scene.change(scene.someone(), scene.dice.choice(fields) | scene.strata())


@event(3)
def exclude(scene):
    scene.change(scene.someone(lambda patient: patient["evaluable"]), {"evaluable": False})


@event(2)
def include_again(scene):
    scene.change(scene.someone(lambda patient: not patient["evaluable"]), {"evaluable": True})


@event(2)
def waive_efficacy(scene):
    scene.change(scene.someone(), {"efficacy_evaluable": scene.dice.random() < 0.2})


@event(2)
def leave(scene):
    name = scene.someone(lambda patient: not patient["toxicity"])
    start, end = scene.dice.choice([(-10, 0), (-50, -1), (-3, 5)])
    scene.change(name, {"started_at": scene.trial.date(start), "followed_until": scene.trial.date(end)})


@event(4)
def treat_off_protocol(scene):
    scene.change(scene.trial.new_id(), _treated(scene, scene.any_arm()))


@event(3)
def import_a_file(scene):
    """Late outcomes, a correction and new patients, all at once."""
    names = [scene.someone(_lacks_an_outcome) for _ in range(3)]
    rows = {name: scene.missing(name) for name in names if name}
    if name := scene.someone():
        rows[name] = scene.outcomes(scene.trial.notes.patients[name]["arm"])
    arm = scene.arm_on_offer()
    for index in range(scene.dice.choice([0, 2, 4, 8])):
        arm = scene.any_arm() if scene.dice.random() < 0.2 else arm
        rows[scene.trial.new_id(index)] = _treated(scene, arm)
    scene.trial.do("import", rows=[{"patient_id": name, **fields} for name, fields in rows.items()])


def _treated(scene, arm):
    has_outcomes = scene.dice.random() < 0.7
    return {"arm": arm, **(scene.start(ahead=()) | scene.outcomes(arm) if has_outcomes else scene.start())}


@event(4)
def ask_what_if(scene):
    if scene.dice.random() < 0.3:
        arm = scene.arm_on_offer()
        scene.trial.do("what_if", patient_id=scene.trial.new_id(), arm=arm, **scene.outcomes(arm))
    elif name := scene.someone():
        scene.trial.do("what_if", patient_id=name, **scene.missing(name))


@event(5)
def let_time_pass(scene):
    scene.trial.do("wait", days=scene.dice.choice([0.5, 3, 10, 25, 70]))


@event(2)
def override_the_trial(scene):
    scene.override(scene.dice.choice(["suspend", "close_cohort", "close_cohort", "end_trial"]))


@event(5)
def set_a_dose_and_enroll(scene):
    """Often the dose is above one that has just been closed."""
    trial, dice = scene.trial, scene.dice
    doses = [
        row["arm"] for row in sorted(scene.arms, key=lambda row: row["level"]) if row["arm"] and not row["closed_for"]
    ]
    if rows := scene.awaited_outcomes():
        trial.do("import", rows=rows)
    if not doses:
        return
    place = dice.randrange(min(len(doses), len(scene.tried_arms()) + 3))
    if place and dice.random() < 0.4:
        scene.override("close_arm", arm=dice.choice(doses[:place]))
    if scene.override("set_next_dose", arm=doses[place]):
        if trial.decision["held_by"] and dice.random() < 0.7:
            approve(scene)
        enroll(scene)


@event(3)
def enroll_in_haste(scene):
    """A design with a window does not wait for outcomes."""
    for _ in range(7):
        if scene.trial.decision["status"] == "enrolling":
            enroll_one(scene, scene.dice.choice([{}, {"started_at": scene.trial.date(0)}]))


@event(4)
def override_an_arm(scene):
    scene.override(scene.dice.choice(["close_arm", "close_arm", "set_next_dose"]), arm=scene.any_arm())


@event(2)
def reopen(scene):
    closed = sorted((each for each in scene.arms if each["closed_for"]), key=lambda each: each["level"])
    scene.override("reopen_arm", arm=scene.dice.choice(closed[:2] or scene.arms)["arm"])


@event(1)
def resume(scene):
    scene.override("resume", **({"arm": scene.any_arm()} if scene.dice.random() < 0.05 else {}))


@event(1)
def reopen_trial(scene):
    scene.override("reopen_trial", **scene.dice.choice([{}, {}, {"arm": scene.any_arm()}]))


def go_on_after_a_stop(scene):
    """Some toxicities turn out to be errors, or a statistician goes on regardless."""
    lowest = min((row for row in scene.arms if row["arm"]), key=lambda row: row["level"])
    toxic = [name for name, patient in scene.trial.notes.patients.items() if patient["toxicity"]]
    if toxic and scene.dice.random() < 0.5:
        scene.trial.do("import", rows=[{"patient_id": name, "toxicity": False} for name in toxic[1:]])
        scene.override("reopen_trial")
    else:
        scene.override(
            "reopen_trial", **({} if lowest["stage"] is None and not lowest["closed_for"] else {"arm": lowest["arm"]})
        )


def expand(scene):
    dice, tried = scene.dice, scene.tried_arms()
    arms = dice.sample(tried, min(len(tried), dice.choice([1, 1, 2])))
    if arms and scene.override("expand", arms=arms, patients=dice.choice([3, 6])):
        for _ in range(dice.choice([0, 2, 4])):
            if scene.trial.decision["held_by"] and dice.random() < 0.6:
                approve(scene)
            if (name := enroll_one(scene)) and dice.random() < 0.6:
                scene.change(name, scene.missing(name) | {"toxicity": dice.random() < 0.7})


def lock(scene):
    scene.override("lock")


@event(2)
def amend(scene):
    design, dice = scene.trial.notes.design, scene.dice
    steps = {
        "max_patients": [-4, 6],
        "max_patients_per_arm": [-2, 3],
        "cohort_size": [-1, 1],
        "start_arm": [-1, 1],
        "target_toxicity": [-0.05, 0.05],
        "max_toxicity": [-0.05, 0.05],
        "toxicity_margin": [-0.1, 0.1],
        "toxicity_window_days": [-20, 30],
        "efficacy_window_days": [-20, 30],
    }
    options = [{name: round(design[name] + dice.choice(by), 2)} for name, by in steps.items() if design.get(name)]
    if "settle_patients" in design:
        options.append({"settle_patients": dice.choice([4, 7])})
    if "stage_sizes" in design:
        options.append({"stage_sizes": [*design["stage_sizes"], 6]})
    if options:
        scene.trial.do("amend", **dice.choice(options))


@event(1.5)
def add_a_dose(scene):
    """Between or below the others where the design allows it, and otherwise on top."""
    design = scene.trial.notes.design
    if "doses_a" in design:
        scene.trial.do("amend", doses_a=[*design["doses_a"], design["doses_a"][-1] + 10])
        return
    if "second_drug" in design:
        pair = [scene.dice.choice([5, 15, 30]), scene.dice.choice([75, 100, 150])]
        scene.trial.do("amend", extra_doses=[*design["extra_doses"], pair])
        return
    if "orderings" in design:  # it takes no new dose, but its order can change
        scene.trial.do("amend", orderings=design["orderings"][::-1])
        return
    if "doses" not in design:
        labels = [*design["dose_labels"], f"Added: {len(scene.trial.log)}"]
        if scene.dice.random() < 0.5:
            labels.insert(scene.dice.randrange(len(labels)), labels.pop())
        scene.trial.do("amend", dose_labels=labels)
        return
    if "extra_doses" not in design:
        scene.trial.do("amend", doses=[*design["doses"], design["doses"][-1] + 10])
        return
    amounts = [*design["doses"], *design["extra_doses"]]
    place = scene.dice.randrange(len(amounts))
    changes = {"extra_doses": [*design["extra_doses"], _just_below(amounts, place)]}
    if isinstance(design.get("skeleton"), list):
        changes["skeleton"] = [*design["skeleton"], _just_below(design["skeleton"], place)]
    scene.trial.do("amend", **changes)


def _just_below(values, place):
    return (values[place] + max((each for each in values if each < values[place]), default=0)) / 2
