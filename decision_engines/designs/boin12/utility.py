"""What a dose's outcomes are worth (Lin et al. 2020), with those still unknown imputed (Zhou et al. 2022)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import betainc

from decision_engines.designs.boin12.design import BOIN12Design
from decision_engines.engine.phase_one import prob_above, tabulated
from decision_engines.engine.standard.responses import Responses, by_dose
from decision_engines.engine.standard.rules import Tally
from decision_engines.numerics.arrays import TIE, Floats, Ints


@dataclass(frozen=True)
class Evidence:
    """At each dose."""

    toxicity_rate: Floats
    efficacy_rate: Floats
    prob_futile: Floats
    desirability: Floats
    utility_mean: Floats


def evidence(design: BOIN12Design, tally: Tally) -> Evidence:
    responses = responses_of(tally)
    assessed = followed_for_efficacy(responses)
    toxicity_rate, efficacy_rate = _rate(tally.toxicities, followed(tally)), _rate(responses.events, assessed)
    total = worth(design, tally.patients, *_expected_counts(tally, toxicity_rate, efficacy_rate))
    return Evidence(
        toxicity_rate,
        efficacy_rate,
        prob_futile=tabulated(partial(_prob_futile, design), assessed, responses.events),
        desirability=tabulated(partial(_desirability, benchmark(design)), tally.patients, total),
        utility_mean=100 * (1 + total) / (2 + tally.patients),
    )


def responses_of(tally: Tally) -> Responses:
    if tally.responses is None:
        raise TypeError("BOIN12 needs a tally with responses")
    return tally.responses


def worth(
    design: BOIN12Design,
    patients: Floats | float,
    toxicities: Floats | float,
    responses: Floats | float,
    both: Floats | float,
) -> Floats:
    """The sum of the patients' utilities, over 100. It is linear, so it serves counts and chances alike."""
    neither = patients - toxicities - responses + both
    return np.asarray(responses - both + (design.utility_neither * neither + design.utility_both * both) / 100)


def benchmark(design: BOIN12Design) -> float:
    """Halfway between the best possible utility and that of a dose on both limits, as a share of the best."""
    toxicity, efficacy = design.max_toxicity, design.min_efficacy
    return (1 + float(worth(design, 1, toxicity, efficacy, toxicity * efficacy))) / 2


def followed(tally: Tally) -> Floats:
    """The effective number of patients for toxicity: one who is pending counts for the share of the window seen."""
    if not tally.pending_at.size:
        return tally.patients
    return np.asarray(tally.known + by_dose(tally.patients.shape[1], tally.pending_at, tally.follow_up))


def followed_for_efficacy(responses: Responses) -> Floats:
    if (rest := responses.unfinished) is None:
        return responses.known
    return np.asarray(responses.known + by_dose(responses.known.shape[1], rest.dose, rest.follow_up))


def _desirability(to_beat: float, patients: Floats, total: Floats) -> Floats:
    return prob_above(1.0 + total, 1.0 + patients - total, to_beat)


def _prob_futile(design: BOIN12Design, patients: Floats, responses: Floats) -> Floats:
    return np.asarray(betainc(1.0 + responses, 1.0 + patients - responses, design.min_efficacy))


def _rate(events: Ints, patients: Floats) -> Floats:
    return np.asarray(events / np.maximum(patients, 1))  # with any event there is a whole patient


def _expected_counts(tally: Tally, toxicity_rate: Floats, efficacy_rate: Floats) -> tuple[Floats, Floats, Floats]:
    """Of toxicities, responses and both. A patient's unknown outcomes are independent of each other."""
    responses = responses_of(tally)
    if (rest := responses.unfinished) is None:
        return tally.toxicities, responses.events, responses.both
    doses = tally.patients.shape[1]
    toxicity = _chance(rest.toxicity, np.take_along_axis(toxicity_rate, rest.dose, axis=1), tally.follow_up)
    efficacy = _chance(rest.efficacy, np.take_along_axis(efficacy_rate, rest.dose, axis=1), rest.follow_up)
    return (
        tally.toxicities + by_dose(doses, rest.dose, toxicity * np.isnan(rest.toxicity)),
        responses.events + by_dose(doses, rest.dose, efficacy * np.isnan(rest.efficacy)),
        responses.both + by_dose(doses, rest.dose, toxicity * efficacy),
    )


def _chance(outcome: Floats, rate: Floats, follow_up: Floats) -> Floats:
    """The outcome if it is known. Otherwise equation 11: the chance of an event, given none so far."""
    still_to_come = rate * (1 - follow_up) / np.maximum(1 - rate * follow_up, TIE)
    return np.where(np.isnan(outcome), np.where(rate >= 1 - TIE, 1, still_to_come), outcome)
