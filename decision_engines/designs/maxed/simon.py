"""The search for Simon's (1989) optimal two-stage design."""

from functools import lru_cache

import numpy as np

from decision_engines.numerics.arrays import TIE, Floats
from decision_engines.numerics.checkpoints import checkpoint
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import InvalidInputError

MOST_PATIENTS = 200


class TwoStage(Result):
    """Drop the dose at or below `first_stage_responses` in the first stage, or `responses` overall."""

    first_stage_responses: int
    first_stage_patients: int
    responses: int
    patients: int
    expected_patients_under_null: float
    alpha_reached: float
    beta_reached: float


@lru_cache(maxsize=64)
def optimal_design(null: float, target: float, alpha: float, beta: float) -> TwoStage:
    """The design with the fewest expected patients under the null, among those that keep both error rates."""
    from scipy.stats import binom  # slow to load, and most designs never need it

    counts = np.arange(MOST_PATIENTS + 1)
    rates = np.array([null, target])[:, None, None]
    exactly = np.asarray(binom.pmf(counts, counts[:, None], rates))  # (rate, patients, responses)
    above = np.asarray(binom.sf(np.arange(-MOST_PATIENTS, MOST_PATIENTS + 1), counts[:, None], rates))
    could_be_enough = _most_power(above, alpha) >= 1 - beta - TIE
    found: TwoStage | None = None
    for n1 in range(1, MOST_PATIENTS):
        checkpoint()
        if found and n1 >= found.expected_patients_under_null:
            break
        goes_on = above[:, n1, MOST_PATIENTS : MOST_PATIENTS + n1]  # for each r1
        usable = int((goes_on[1] >= 1 - beta).sum())
        for n2 in range(1, MOST_PATIENTS - n1 + 1) if usable else ():
            if found and n1 + goes_on[0, usable - 1] * n2 >= found.expected_patients_under_null:
                break
            if not could_be_enough[n1 + n2]:
                continue
            # No boundary past the single-stage one can keep the power.
            totals = np.arange((above[1, n1 + n2, MOST_PATIENTS:] >= 1 - beta).sum())
            still_needed = MOST_PATIENTS + totals - np.arange(1, n1 + 1)[:, None]
            terms = exactly[:, n1, 1 : n1 + 1, None] * above[:, n2][:, still_needed]
            passes = terms[:, ::-1].cumsum(axis=1)[:, ::-1]  # (rate, r1, r)
            fits = (passes[0] <= alpha) & (passes[1] >= 1 - beta) & (totals >= np.arange(n1)[:, None])
            if not fits.any():
                continue
            r1, r = np.argwhere(fits)[-1].tolist()
            expected = n1 + goes_on[0, r1] * n2
            if found is None or expected < found.expected_patients_under_null:
                found = TwoStage(
                    first_stage_responses=r1,
                    first_stage_patients=n1,
                    responses=r,
                    patients=n1 + n2,
                    expected_patients_under_null=expected,
                    alpha_reached=passes[0, r1, r],
                    beta_reached=1 - passes[1, r1, r],
                )
    if found is None:
        raise InvalidInputError(
            "alpha",
            f"no two-stage design of up to {MOST_PATIENTS} patients keeps these error rates; "
            "raise alpha or beta, or move target_response further from null_response.",
        )
    return found


def _most_power(above: Floats, alpha: float) -> Floats:
    """For each number of patients, the power of Neyman and Pearson's randomized test, which no design can beat."""
    return np.array([np.interp(alpha, sizes[::-1], powers[::-1]) for sizes, powers in zip(*above, strict=True)])
