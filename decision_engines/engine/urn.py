"""The block urn design (Zhao and Weng, Contemporary Clinical Trials 2011;32:953), for one trial or thousands."""

import numpy as np

from decision_engines.numerics.arrays import Bools, Floats, Ints
from decision_engines.trial import wording
from decision_engines.trial.balance import Balance
from decision_engines.trial.decision import Reason
from decision_engines.trial.fields import MAX_PATIENTS


def chances(assigned: Ints, is_open: Bools, max_imbalance: int) -> Floats:
    """Arm j's is (λ + k − n_j) / (m(λ + k) − n), over the m open arms, where k is the least n_j and n their sum.

    Only an amendment that lowers λ can leave an arm past the limit. It then has no chance until the others catch up.
    """
    least = np.where(is_open, assigned, MAX_PATIENTS).min(axis=-1, keepdims=True)
    balls = np.maximum(max_imbalance + least - assigned, 0) * is_open
    return np.asarray(balls / balls.sum(axis=-1, keepdims=True))


def explained(balance: Balance) -> Reason:
    where = f" within each stratum of {wording.listing(sorted(balance.strata), most=10)}" if balance.strata else ""
    message = (
        f"An urn keeps the open arms within {wording.patients(balance.max_imbalance)} of each other{where}. "
        "The chances change with every draw, and are stored with each assignment."
    )
    return Reason(code="balanced_randomization", message=message)
