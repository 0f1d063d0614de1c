"""A release with other rules, as a test can have one."""

import numpy as np

from decision_engines.conduct import analysis
from decision_engines.designs.efftox import rules
from decision_engines.designs.interval.rules import BOINRules
from decision_engines.engine.phase_one import STAY, UP


def correct_the_rules(monkeypatch):
    """BOIN now needs six patients to go up, and EffTox never leaves its lowest dose."""
    move = BOINRules.move

    def slower(self, patients, toxicities):
        usual = move(self, patients, toxicities)
        return np.where((usual == UP) & (patients < 6), STAY, usual)

    monkeypatch.setattr(BOINRules, "move", slower)
    monkeypatch.setattr(rules, "best", lambda score, allowed: allowed.argmax(axis=-1) * 0)
    monkeypatch.setattr(analysis, "RULES", analysis.RULES + 1)
