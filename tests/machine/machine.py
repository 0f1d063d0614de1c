"""The state machine: one stored trial, random events, and every invariant and the oracle after each request."""

import traceback
from math import inf
from random import Random

from tests.machine import events, gap_events, invariants, rule_events, unit_events, unit_invariants  # noqa: F401 (it adds its own)
from tests.machine.gap_oracle import GapOracle
from tests.machine.oracle import Oracle
from tests.machine.rule_oracle import RuleOracle
from tests.machine.trial import running
from tests.support.variants import VARIANTS

_MOST_STEPS_TO_THE_END = 300


def run_trial(database, variant, seed, steps, *, in_a_unit, has_rules=False, is_staggered=False, oracle_only=False):
    """The same arguments give the same trial. A failure carries the requests that led to it, as `requests`."""
    dice, design = Random(f"{variant} {seed}"), VARIANTS[variant]
    with running(database, _make_watcher(oracle_only)) as trial:
        try:
            is_blinded = dice.random() < (0.7 if design["kind"] in ("bqd", "seamless") or "placebo" in variant else 0.1)
            trial.do("create", design=design, blinded=is_blinded, seed=seed)
            possible = gap_events.STAGGERED if is_staggered else unit_events.IN_A_UNIT if in_a_unit else events.ORDINARY
            world = events.World.drawn(dice, possible | rule_events.WITH_RULES if has_rules else possible)
            scene = events.Scene(trial, world, dice)
            for _ in range(dice.choice([1, 2, 3]) if has_rules else 0):
                rule_events.add_a_rule(scene)
            if in_a_unit:
                (gap_events.set_a_gap if is_staggered else unit_events.set_procedures)(scene)
                if dice.random() < 0.5:
                    unit_events.release_the_rest_and_correct_their_sentinel(scene)
            for _ in range(dice.choice([0, 0, 1, 2, 3, 5])):  # so that mishaps also meet a trial that is well under way
                if not trial.decision["conclusion"]:
                    events.go_by_the_book(scene)
            while len(trial.log) < steps:
                events.happen(scene)
            # One at a time, the end is far off. It is enough that the gap lets the trial go on.
            _drive_to_the_end(scene, len(trial.notes.patients) + 2 if is_staggered else inf)
            trial.do("verify")
        except Exception as error:
            error.requests = trial.log
            raise


def replay(database, requests, *, oracle_only=False):
    with running(database, _make_watcher(oracle_only)) as trial:
        for request, body in requests:
            trial.do(request, **body)
        return trial


def shorten(database, error):
    """Drop every request without which the trial still fails at the same line."""
    requests, place = error.requests, _find_place(error)
    for size in (16, 8, 4, 2, 1, 1):
        for start in range(len(requests) - size, 0, -size):
            fewer = requests[:start] + requests[start + size :]
            try:
                replay(database, fewer)
            except Exception as other:
                requests = fewer if _find_place(other) == place else requests
    return requests


def _find_place(error):
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return frame.filename, frame.lineno


def _make_watcher(oracle_only):
    oracle = Oracle()
    rule_oracle, gap_oracle = RuleOracle(oracle), GapOracle(oracle)

    def watch(step):
        oracle.see(exchange := step.as_exchange())
        rule_oracle.see(exchange)
        gap_oracle.see(exchange)
        if not oracle_only:
            invariants.check(step)

    return watch


def _drive_to_the_end(scene, enough_patients):
    trial = scene.trial
    for _ in range(_MOST_STEPS_TO_THE_END):
        if trial.decision["status"] in ("stopped", "completed") or len(trial.notes.patients) >= enough_patients:
            return
        if trial.decision["status"] == "suspended":
            trial.do("override", action="resume", seen=0)
        else:
            events.go_by_the_book(scene)
    raise AssertionError(f"The trial is stuck: {trial.decision['summary']}")
