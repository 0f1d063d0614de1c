"""BLRM's rules: overdose control, the limit on an increase, the choice of dose, and when that is the MTD."""

from dataclasses import dataclass

import numpy as np

from decision_engines.designs.blrm import posterior
from decision_engines.designs.blrm.design import BLRMDesign, MTDRule
from decision_engines.designs.blrm.drug import SLACK, ModelledDrug
from decision_engines.designs.blrm.model import Data
from decision_engines.engine.access import Access
from decision_engines.engine.standard.rules import Rules, Tally, Verdict
from decision_engines.engine.standard.weights import weigh
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at, highest, lowest, tied_for_best
from decision_engines.numerics.batches import distinct

WORTH_AIMING_AT = 0.05
"""If no dose's chance of being on target is above this, their order says little, and the highest is taken."""


@dataclass(frozen=True)
class Chances:
    underdose: Floats
    target: Floats
    overdose: Floats
    mean: Floats | None = None
    """Of each dose's rate, where a rule reads it."""


class BLRMRules(Rules):
    closures_stand = False
    stops_with_outcomes_pending = False

    def __init__(self, design: BLRMDesign) -> None:
        super().__init__(design, design.cohort_size, design.max_patients)
        self.design, self.model, drugs = design, design.models[0], design.drugs
        self.amounts = np.array(design.rising_amounts)
        """A row for each dose, and a column for each drug."""
        self._increases = np.array([[*map(ModelledDrug.max_increase, drugs, each)] for each in design.rising_amounts])

    @property
    def toxicity_limit(self) -> float:
        return self.design.target_interval[1]

    @property
    def forbids_skipping(self) -> bool:
        return self.design.no_skipping

    def cohort_sizes(self, patients: Ints, toxicities: Ints, dose: Ints) -> Ints:
        is_single = (self.amounts[dose, 0] < (self.design.single_patient_below or 0)) & ~toxicities.any(axis=1)
        return np.where(is_single, 1, self.cohort_size)

    def chances(self, tally: Tally) -> Chances:
        if len(tally.final) == 1 or (tally.pending_at != NONE).any():
            rows = which = np.arange(len(tally.final))
        else:
            rows, which = distinct(np.hstack([tally.patients, tally.toxicities]))
        return Chances(*self.fit(data_of(self.design, tally, rows))[which].swapaxes(0, 1))

    def fit(self, data_sets: list[Data]) -> Floats:
        """Return, for each data set, a row for each field of `Chances`."""
        low, high = np.array([posterior.under_edges(self.model, each) for each in data_sets]).swapaxes(0, 1)
        return np.stack([low, np.maximum(high - low, 0), 1 - high], axis=1)

    def toxic(self, tally: Tally) -> Bools:
        return self.fails(self.chances(tally))

    def fails(self, chances: Chances) -> Bools:
        """Overdose control."""
        return self.order.and_above(chances.overdose > self.design.overdose_cutoff)

    def limit(self, tally: Tally, access: Access) -> Floats:
        """The most that the next cohort may be given, with a column for each drug."""
        after_toxicity = np.full(len(tally.current), np.inf)
        counts_all = self.design.count_toxicities_in == "trial"
        toxicities = tally.toxicities.sum(axis=1) if counts_all else tally.last_toxicities
        assert toxicities is not None
        for row in self.design.increments_after_toxicity:
            after_toxicity[toxicities >= row.toxicities] = row.max_increase
        current = self.amounts[tally.current]
        most = current * (1 + np.minimum(self._increases[tally.current], after_toxicity[:, None]))
        if self.design.no_skipping:
            steps = np.delete(self.amounts, access.passed_over, axis=0)
            most = np.minimum(most, np.where(steps > current[:, None], steps, np.inf).min(axis=1, initial=np.inf))
        return np.asarray(most)

    def find_step_up(self, tally: Tally, access: Access, verdict: Verdict) -> Ints:
        """Titration keeps to the increments too."""
        up = super().find_step_up(tally, access, verdict)
        is_in_reach = at(self.within_reach(tally, access), np.minimum(up, len(self.amounts) - 1))
        return np.where(is_in_reach, up, tally.current)

    def within_reach(self, tally: Tally, access: Access) -> Bools:
        """The doses that the increments allow next. Such a dose is acceptable if it is open."""
        return np.asarray((self.amounts <= self.limit(tally, access)[:, None] * SLACK).all(axis=-1))

    def highest(self, chances: Chances, among: Bools) -> Ints:
        return highest(among)

    def takes_highest(self, chances: Chances, among: Bools) -> Bools:
        none_is_near = ~(among & (chances.target > WORTH_AIMING_AT)).any(axis=1)
        return np.asarray(none_is_near | (self.design.choice == "highest_safe"))

    def preferred(self, chances: Chances, among: Bools) -> Ints:
        """The likeliest to be on target, and the lower on a tie; or the highest. NONE if there is none."""
        likeliest = lowest(tied_for_best(chances.target, among))
        return np.where(self.takes_highest(chances, among), self.highest(chances, among), likeliest)

    def is_mtd(self, tally: Tally, chances: Chances, dose: Ints) -> Bools:
        rule = self.design.mtd
        if rule is None:
            return np.zeros(len(dose), dtype=bool)
        is_convincing = (at(chances.target, dose) >= rule.target_probability) | has_enough_patients(rule, tally)
        return np.asarray(np.all([*mtd_requirements(rule, tally, dose).values(), is_convincing, dose != NONE], axis=0))

    def too_high(self, tally: Tally) -> Bools:
        chances = self.chances(tally)
        fails = self.fails(chances)
        aim = self.preferred(chances, ~fails)
        return np.asarray(fails | (self.order.at_or_above[aim] & (np.arange(len(self.amounts)) != aim[:, None])))

    def judge(self, tally: Tally, access: Access) -> Verdict:
        return self.judge_by(self.chances(tally), tally, access)

    def judge_by(self, chances: Chances, tally: Tally, access: Access) -> Verdict:
        toxic = self.fails(chances)
        is_open = access.open_doses(toxic)
        dose = self.preferred(chances, is_open & self.within_reach(tally, access))
        over = (dose == NONE) | self.is_mtd(tally, chances, dose) | tally.final
        aim = self.preferred(chances, is_open)
        return Verdict(toxic, tally.current, aim, np.where(over, NONE, dose), over, np.where(over, dose, NONE))


def mtd_requirements(rule: MTDRule, tally: Tally, dose: Ints) -> dict[str, Bools]:
    """Whether each is met, by its field's name. Only known outcomes count."""
    known = tally.known
    return {
        "patients_at_dose": at(known, dose) >= rule.patients_at_dose,
        "must_stay": (dose == tally.current) | (not rule.must_stay),
        "min_patients": known.sum(axis=1) >= rule.min_patients,
        "min_toxicities": tally.toxicities.sum(axis=1) >= rule.min_toxicities,
    }


def has_enough_patients(rule: MTDRule, tally: Tally) -> Bools:
    return np.asarray(tally.known.sum(axis=1) >= (rule.enough_patients or np.inf))


def data_of(design: BLRMDesign, tally: Tally, rows: Ints) -> list[Data]:
    """A pending patient counts as 1 − w·p: not at all with no follow-up, and as spared with the whole window."""
    weights = weigh(tally.follow_up, design.weights, design.window_days)
    columns = (tally.toxicities, tally.known - tally.toxicities, tally.pending_at, weights)
    found = []
    for toxicities, spared, doses, shares in zip(*(each[rows].tolist() for each in columns), strict=True):
        partial = []
        for dose, share in zip(doses, shares, strict=True):
            if dose != NONE and share >= 1:
                spared[dose] += 1
            elif dose != NONE and share > 0:
                partial.append((dose, share))
        found.append(Data(tuple(toxicities), tuple(spared), tuple(sorted(partial))))
    return found
