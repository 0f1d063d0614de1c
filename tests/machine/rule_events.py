"""What also happens under stopping rules: adverse events, measures, lifting, and a clock that goes back."""

from tests.machine.events import approve, clear_the_way, enroll_one, event, reopen

WITH_RULES = {}
_TERMS = ["CRS", "CRS", " crs", "Cytokine release syndrome", "CYTOKINE  RELEASE SYNDROME", "Rash", "rash", "CSR"]
_GRADES = [1, 2, 3, 3, 4, 4, 5, None]


def _draw_count(dice):
    options = {
        "min_grade": dice.choice([2, 3, 3, 4, 5]),
        "terms": dice.choice([["CRS", "Cytokine release syndrome"], ["Rash"]]),
        "serious_only": True,
        "related_only": False,
        "within_days": 7,
    }
    chances = {"min_grade": 0.8, "terms": 0.3}
    events = {name: value for name, value in options.items() if dice.random() < chances.get(name, 0.2)}
    counted = {"events": "toxicity"} if dice.random() < 0.25 else {"events": events, "same_term": dice.random() < 0.25}
    boundary = [{"patients": 2, "at_least": dice.choice([1, 2])}, {"patients": 5, "at_least": 2}]
    return counted | ({"boundary": boundary} if dice.random() < 0.25 else {"at_least": dice.choice([1, 1, 2])})


def _draw_limit(dice):
    limits = dice.choice([{"above": 100}, {"above": 100}, {"below": 20}, {"above": 100, "below": 20}])
    statistic = dice.choice(["max", "max", "mean", "geometric_mean"])
    return {"measure": "AUC", "statistic": statistic, "min_patients": dice.choice([1, 2]), **limits}


def _draw_rule(scene, name):
    dice, design = scene.dice, scene.trial.notes.design
    has_cohorts = design["kind"] not in ("maxed", "bqd")
    consequences = ["halt", "halt", "review", "close_dose", "no_escalation", *["enlarge_cohort"] * 2 * has_cohorts]
    consequences += ["end_titration"] * 6 * bool(design.get("titration") or design.get("single_patient_below"))
    then = dice.choice(consequences)
    scopes = ["dose", "dose", *["cohort"] * has_cohorts, *["trial"] * 3 * (then in ("halt", "review", "end_titration"))]
    size = 6 if design["kind"] in ("three_plus_three", "rolling_six", "rule_table") else dice.choice([4, 6])
    rule = {"name": name, "scope": dice.choice(scopes), "then": then} | ({"size": size} if "enlarge" in then else {})
    return rule | (_draw_limit(dice) if dice.random() < 0.25 else _draw_count(dice))


@event(3, WITH_RULES)
def add_a_rule(scene):
    rule = _draw_rule(scene, f"Rule {len(scene.trial.log)}")
    scene.trial.do("set_rules", rules=[*scene.trial.notes.rules[-3:], rule])


@event(2, WITH_RULES)
def change_or_remove_a_rule(scene):
    if rules := list(scene.trial.notes.rules):
        old = rules.pop(scene.dice.randrange(len(rules)))
        scene.trial.do("set_rules", rules=rules + [_draw_rule(scene, old["name"])] * (scene.dice.random() < 0.6))


def _draw_fields(scene):
    dice = scene.dice
    onset = scene.trial.date(dice.choice([0, 0, -1, -5, -33]))[: dice.choice([10, None])]
    options = {"related": dice.choice([True, False]), "serious": True, "onset": onset}
    chosen = {name: value for name, value in options.items() if dice.random() < 0.35}
    return {"term": dice.choice(_TERMS), "grade": dice.choice(_GRADES), **chosen}


def _record_an_event(scene, name):
    if name:
        by = scene.dice.choice(["statistician", "coordinator"])
        scene.trial.do("record_event", by, patient_id=name, event_id=scene.dice.choice("112"), **_draw_fields(scene))


@event(30, WITH_RULES)
def record_events(scene):
    for _ in range(scene.dice.choice([1, 1, 2])):
        _record_an_event(scene, scene.someone())


@event(8, WITH_RULES)
def hear_of_an_event_before_dosing(scene):
    clear_the_way(scene)
    earlier = scene.someone()
    enroll_one(scene, {})
    _record_an_event(scene, earlier)


@event(12, WITH_RULES)
def regrade_or_withdraw_an_event(scene):
    notes, dice = scene.trial.notes, scene.dice
    if name := scene.someone(lambda patient: patient["events"]):
        event_id, old = dice.choice(list(notes.patients[name]["events"].items()))
        changes = [{"withdrawn": not old.get("withdrawn")}] * 3 + [{"grade": dice.choice(_GRADES)}] * 3
        changes += [{field: value} for field, value in _draw_fields(scene).items()]
        scene.trial.do("record_event", patient_id=name, event_id=event_id, **dice.choice(changes))


@event(6, WITH_RULES)
def record_an_event_and_take_it_back(scene):
    """It was entered in error, or it began before the first dose, or long after it."""
    if name := scene.someone():
        trial, address = scene.trial, {"patient_id": name, "event_id": "3"}
        trial.do("record_event", **address, term="CRS", grade=scene.dice.choice([4, 5, None]), onset=trial.date(-2))
        if scene.dice.random() < 0.4:
            trial.do("record_event", **address, withdrawn=True)
        else:
            scene.change(name, {"started_at": trial.date(-scene.dice.choice([1, 2, 9, 10])), "followed_until": None})


@event(10, WITH_RULES)
def record_measures(scene):
    if any("measure" in rule for rule in scene.trial.notes.rules):
        for _ in range(scene.dice.choice([1, 2, 3])):
            scene.change(scene.someone(), {"measures": {"AUC": scene.dice.choice([0, 5, 50, 50, 100, 130, 900, None])}})


@event(10, WITH_RULES)
def lift_a_rule(scene):
    """In any of the ways, whether or not it is the one for that rule."""
    listed, dice = scene.trial.decision["stopping_rules"], scene.dice
    if (fired := [rule for rule in listed if rule["fired"]]) and dice.random() < 0.5:
        dice.choice([reopen, reopen, approve])(scene)
    elif listed and (fired or any(row["closed_for"] for row in scene.arms)):
        scene.override("lift_rule", rule=dice.choice(fired or listed)["name"])


@event(3, WITH_RULES)
def set_the_clock_back(scene):
    trial, dice = scene.trial, scene.dice
    enroll_one(scene)
    days = dice.choice([0.002, 0.05, 0.05, 2])
    trial.do("wait", days=-days)
    if dice.random() < 0.3:
        trial.do("wait", days=days)
