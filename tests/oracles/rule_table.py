"""A rule table followed one trial at a time, in plain Python, straight from its manual page."""

from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import pairwise
from math import comb


class NoRowError(Exception):
    """Its arguments are the patients and the events."""


def is_within(span, count):
    least, most = span if isinstance(span, list) else (span, span)
    return least <= count and (most is None or count <= most)


def find_row(design, patients, events):
    for row in design["rows"]:
        if is_within(row["patients"], patients) and is_within(row["events"], events):
            return row
    raise NoRowError(patients, events)


@dataclass(frozen=True)
class Trial:
    """`cohorts` has each one's arm, size and events. The trial has either chances for its next arm, or an ending."""

    cohorts: tuple = ()
    lowest_closed: int = 1000
    turns: tuple = ()
    chances: tuple = ()
    size: int = 0
    ending: tuple | None = None

    def count(self, arm):
        there = [cohort for cohort in self.cohorts if cohort[0] == arm]
        return sum(size for _, size, _ in there), sum(events for _, _, events in there)


def start(design):
    return Trial(chances=((design.get("start_arm", 1), 1.0),), size=design.get("cohort_size", 3))


def treat(design, trial, arm, events):
    trial = replace(trial, cohorts=(*trial.cohorts, (arm, trial.size, events)), chances=())
    row = find_row(design, *(trial.count(arm) if design.get("counts", "dose") == "dose" else trial.cohorts[-1][1:]))
    if row["then"] in ("up", "down"):
        trial = replace(trial, turns=(*trial.turns, row["then"]))
    trial = follow(design, trial, arm, row)
    counted = design.get("reversals_counted", "all")
    reversals = sum(old != new and counted in ("all", f"{old}_to_{new}") for old, new in pairwise(trial.turns))
    left = design["max_patients"] - sum(size for _, size, _ in trial.cohorts)
    if trial.ending is None and (left == 0 or reversals >= (design.get("max_reversals") or 10**6)):
        return replace(trial, chances=(), ending=estimate(design, trial))
    return replace(trial, size=min(trial.size, left))


def follow(design, trial, arm, row):
    then, usual = row["then"], design.get("cohort_size", 3)
    if then in ("up", "down"):
        goal, chance = arm + (1 if then == "up" else -1), row.get("chance", 1.0)
        if 1 <= goal <= len(design["doses"]) and goal < trial.lowest_closed:
            return replace(trial, chances=((goal, chance), (arm, 1 - chance))[: 1 + (chance < 1)], size=usual)
        then = row.get("otherwise", "stay")
    if then == "stay":
        return replace(trial, chances=((arm, 1.0),), size=row.get("size", usual))
    if then == "select":
        return replace(trial, ending=("dose_selected", arm))
    if then == "select_above" and trial.count(arm + 1)[0]:
        is_open = arm + 1 < trial.lowest_closed
        return replace(trial, ending=("dose_selected", arm + 1) if is_open else ("no_acceptable_dose", None))
    if then in ("stop", "select_above") or arm == 1:
        return replace(
            trial, ending=("no_effective_dose" if design.get("steer_by") == "efficacy" else "too_toxic", None)
        )
    trial = replace(trial, lowest_closed=arm)
    if then == "select_below" and trial.count(arm - 1)[0]:
        return replace(trial, ending=("dose_selected", arm - 1))
    if trial.count(arm - 1)[0] and design.get("counts", "dose") == "dose":
        return follow(design, trial, arm - 1, find_row(design, *trial.count(arm - 1)))
    return replace(trial, chances=((arm - 1, 1.0),), size=usual)


def pool(points):
    """Centred isotonic regression of (amount, patients, events), in exact fractions."""
    points = [(Fraction(str(amount)), patients, Fraction(events, patients)) for amount, patients, events in points]
    while True:
        for index, ((x, m, p), (y, n, q)) in enumerate(pairwise(points)):
            if p > q or (p == q and 0 < p < 1):
                points[index : index + 2] = [((m * x + n * y) / (m + n), m + n, (m * p + n * q) / (m + n))]
                break
        else:
            return [(amount, rate) for amount, _, rate in points]


def find_target_dose(points, target):
    curve, target = pool(points), Fraction(str(target))
    on_target = [amount for amount, rate in curve if rate == target]
    crossings = [x + (y - x) * (target - p) / (q - p) for (x, p), (y, q) in pairwise(curve) if p < target < q]
    return next(iter(on_target + crossings), None)


def estimate(design, trial):
    tried = {arm: amount for arm, amount in enumerate(design["doses"], 1) if trial.count(arm)[0]}
    points = [(amount, *trial.count(arm)) for arm, amount in tried.items()]
    dose = find_target_dose(points, design["target"]) if design.get("target") else None
    distances = [(abs(Fraction(str(x)) - dose), arm) for arm, x in tried.items() if dose and arm < trial.lowest_closed]
    return ("dose_selected", min(distances)[1]) if distances else ("inconclusive", None)


def every_trial(design, rates=None, trial=None, chance=1.0):
    """Give each trial that can happen, at every cohort along the way, with its probability."""
    trial = trial or start(design)
    yield trial, chance
    for arm, drawn in trial.chances:
        rate = rates[arm - 1] if rates else 0.5
        for events in range(trial.size + 1):
            likelihood = comb(trial.size, events) * rate**events * (1 - rate) ** (trial.size - events)
            yield from every_trial(design, rates, treat(design, trial, arm, events), chance * drawn * likelihood)


def write_history(design, trial):
    letter = "E" if design.get("steer_by") == "efficacy" else "T"
    return " ".join(f"{arm}{'N' * (size - events)}{letter * events}" for arm, size, events in trial.cohorts)
