import numpy as np
import pytest

from decision_engines import parse_design
from decision_engines.designs.bqd.posterior import Tally
from decision_engines.designs.bqd.simulation import _last_chances
from tests.oracles import bqd as oracle
from tests.support.variants import example


def test_a_simulated_trial_just_short_of_a_high_cutoff_has_no_proof_of_concept():
    # Without and with toxicity. On these data 1,024 draws give 0.9961, which passes the cutoff of 0.996.
    treated = np.array([[38, 19, 20, 41, 35], [1, 0, 0, 4, 2]])
    responded = np.array([[5, 3, 3, 12, 8], [0, 0, 0, 2, 1]])
    rows = [
        (arm, int(number < responded[toxic, arm]), bool(toxic))
        for (toxic, arm), count in np.ndenumerate(treated)
        for number in range(count)
    ]
    expected = oracle.posterior(rows, 5, (0, 1), 0.2, 0.3, lambda toxicity, *_: toxicity, draws=10_000)
    tally = Tally(treated[None], treated[None], responded[None].astype(float), np.zeros((1, 5)), np.ones((1, 5)))
    found = _last_chances(parse_design(example("bqd")), tally).above_control.max()
    assert found == pytest.approx(expected["prob_above_control"].max(), abs=0.003)
    assert found < 0.996
