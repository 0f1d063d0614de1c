"""Titration in front of a standard design's own rules. The design still closes doses, and makes the selection."""

from dataclasses import replace

import numpy as np

from decision_engines.engine import titration
from decision_engines.engine.access import Access
from decision_engines.engine.standard.design import StandardDesign
from decision_engines.engine.standard.rules import Rules, Tally, Verdict, ends, step
from decision_engines.numerics.arrays import NONE, Bools, Ints, at
from decision_engines.trial.decision import Reason


def applies(rules: Rules, tally: Tally) -> Bools:
    return titration.is_titrating(tally.in_cohorts) & rules.titrates


def cohort_sizes(rules: Rules, patients: Ints, toxicities: Ints, dose: Ints) -> Ints:
    usual = rules.cohort_sizes(patients, toxicities, dose)
    return titration.size_cohorts(usual, patients, dose, rules.cohort_size) if rules.titrates else usual


def judge(rules: Rules, tally: Tally, access: Access, filling: Ints | None = None) -> Verdict:
    """Give the design's verdict, or titration's while that lasts. `filling` is the dose of a cohort that has begun."""
    own = rules.judge(tally, access) if filling is None else rules.while_filling(tally, access, filling)
    if not rules.titrates or not (is_on := applies(rules, tally)).any():
        return own
    current, top = tally.current, tally.patients.shape[1] - 1
    # A patient who left before their outcome was known cannot clear a dose.
    step_up = np.where(at(tally.known, current) > 0, rules.find_step_up(tally, access, own), current)
    aim = titration.find_aim(_find_stops(tally), current, step_up)
    is_within = rules.order.at_or_above.T[np.minimum(aim, top)] | rules.order.at_or_above.T[current]
    choice = step(current, aim, access.open_doses(own.toxic) & is_within)
    waits = tally.is_awaited.any(axis=1) & (choice != NONE)
    over = is_on & ends(tally, choice, rules.settle_patients) & ~waits
    if (over & ~own.ends).any():
        own = rules.judge(replace(tally, final=tally.final | over), access)
    steers = is_on & ~over
    return replace(
        own,
        origin=np.where(steers, current, own.origin),
        aim=np.where(steers, aim, own.aim),
        choice=np.where(steers, np.where(waits, NONE, choice), own.choice),
        ends=own.ends & ~steers,
        selected=np.where(steers, NONE, own.selected),
    )


def _find_stops(tally: Tally) -> Bools:
    return np.asarray((tally.toxicities + tally.ending_titration > 0) & (tally.on_plan > 0))


def explain(design: StandardDesign, rules: Rules, tally: Tally, verdict: Verdict) -> list[Reason]:
    doses, toxicities = (tally.current, verdict.aim, verdict.choice), tally.toxicities[tally.on_plan > 0]
    return titration.explain(design, rules.cohort_size, doses, toxicities, _find_stops(tally))
