"""BOIN for two drugs, against a plain program that takes one pair at a time."""

import math
from itertools import product
from random import Random

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.stats import beta

from decision_engines import InvalidInputError, evaluate, parse_design
from tests.support.stories import Story
from tests.support.variants import example

TARGET = 0.3
UP_TO = math.log(0.82 / 0.7) / math.log(0.3 * 0.82 / (0.18 * 0.7))
DOWN_FROM = math.log(0.7 / 0.58) / math.log(0.42 * 0.7 / (0.3 * 0.58))


def is_at_or_below(pair, other):
    return pair[0] <= other[0] and pair[1] <= other[1]


def smoothed(counts):
    """Weighted least squares under the order's constraints, through its dual."""
    pairs = list(counts)
    weights = np.array([n + 0.1 for n, _ in counts.values()])
    rates = np.array([y + 0.05 for _, y in counts.values()]) / weights
    steps = [(low, high) for low in pairs for high in pairs if is_at_or_below(low, high) and sum(high) == sum(low) + 1]
    rises = np.array([[(pair == high) - (pair == low) for pair in pairs] for low, high in steps])
    multipliers, _ = nnls((rises / weights**0.5).T, -rates * weights**0.5)
    return dict(zip(pairs, rates + multipliers @ rises / weights, strict=True))


def choose_next(counts, current, closed, avoids):
    (i, j), (n, y), (rows, columns) = current, counts[current], max(counts)

    def is_toxic(line):
        return avoids and any(counts[pair][0] and counts[pair][1] / counts[pair][0] >= DOWN_FROM for pair in line)

    def preference(pair):
        n, y = counts[pair]
        score = beta(0.5 + y, 0.5 + n - y).cdf([UP_TO, DOWN_FROM]) @ [-1, 1] + 0.0005 * n
        return -round(score, 9), abs((pair[0] - 0.5) * columns - (pair[1] - 0.5) * rows), pair

    candidates = []
    if current in closed or y / n > DOWN_FROM:
        candidates = [(i - 1, j), (i, j - 1)]
    elif y / n <= UP_TO:
        candidates += [(i + 1, j)] if i < rows and not is_toxic([(i + 1, k) for k in range(1, j + 1)]) else []
        candidates += [(i, j + 1)] if j < columns and not is_toxic([(k, j + 1) for k in range(1, i + 1)]) else []
    return min((pair for pair in candidates if pair in counts and pair not in closed), key=preference, default=current)


def select(counts, closed):
    fit = smoothed(counts)
    tried = [pair for pair in counts if counts[pair][0] and pair not in closed]
    distance = min(abs(fit[pair] - TARGET) for pair in tried)
    closest = [pair for pair in tried if abs(fit[pair] - TARGET) < distance + 1e-7]
    if under := [pair for pair in closest if fit[pair] < TARGET]:
        return min(under, key=lambda pair: (-sum(pair), pair[1]))
    return min(closest, key=lambda pair: (sum(pair), pair[1]))


@pytest.mark.parametrize("seed", range(12))
def test_whole_trials_agree_with_the_plain_program(seed):
    dice = Random(seed)
    (rows, columns), avoids = dice.choice([(2, 2), (3, 3), (4, 2), (3, 5), (5, 4)]), seed % 3 > 0
    grid = {"doses_a": list(range(1, rows + 1)), "doses_b": list(range(1, columns + 1))}
    design = parse_design(example("boin_combination", **grid, avoid_toxic_neighbors=avoids, max_patients=27))
    pairs = list(product(*grid.values()))
    counts, current, closed, history = dict.fromkeys(pairs, (0, 0)), (1, 1), set(), ""
    for cohort in range(9):
        letters = "".join(sorted("NT"[dice.random() < 0.13 * (sum(current) - 1)] for _ in range(3)))
        history += f" {pairs.index(current) + 1}{letters}"
        n, y = counts[current] = counts[current][0] + 3, counts[current][1] + letters.count("T")
        if beta(1 + y, 1 + n - y).sf(TARGET) > 0.95:
            closed |= {pair for pair in pairs if is_at_or_below(current, pair)}
        decision = evaluate(design, history.strip())
        assert {pairs[arm.arm - 1] for arm in decision.arms if arm.closed_for} == closed, history
        if cohort < 8:
            current = choose_next(counts, current, closed, avoids)
            assert pairs[decision.next_dose.arm - 1] == current, history
            assert "dose_skipped" not in [caution.code for caution in decision.cautions]
    assert pairs[decision.conclusion.selected_arm - 1] == select(counts, closed), history
    expected = [rate if counts[pair][0] else None for pair, rate in smoothed(counts).items()]
    assert [arm.estimates["toxicity_mean"] for arm in decision.arms] == pytest.approx(expected, abs=1e-6)


def test_the_dose_names_both_drugs_and_has_no_amount():
    dose = Story("boin_combination", "1NNN").decision.next_dose
    assert dose.model_dump() == {"arm": 2, "amount": None, "unit": None, "label": "Drug A 10 mg + Drug B 200 mg"}


def test_an_untried_pair_has_only_a_score():
    estimates = Story("boin_combination", "1NNN").decision.arms[-1].estimates
    # Beta(0.5, 0.5) is the arcsine law.
    score = 2 / math.pi * (math.asin(DOWN_FROM**0.5) - math.asin(UP_TO**0.5))
    assert {name: value for name, value in estimates.items() if value is not None} == {"score": round(score, 6)}


def test_the_trial_stops_when_the_lowest_pair_closes():
    assert Story("boin_combination", "1TTT").conclusion == ("too_toxic", None)


def test_a_closed_pair_with_closed_neighbours_goes_to_the_highest_open_pair_below():
    story = Story("boin_combination", "1NNN 2NNN 5NNN 6NNN").change(4, 5, 6, toxicity=True)
    assert (story.column("closed_for").count("toxicity"), story.next_arm) == (4, 4)


@pytest.mark.parametrize(
    ("changes", "field"),
    [
        ({"doses_a": [10]}, "doses_a"),
        ({"doses_b": [2, 1]}, "doses_b"),
        ({"doses_a": [1, 2, 3, 4, 5, 6, 7]}, "doses_b"),
        ({"start_arm": 7}, "start_arm"),
        ({"doses": [1, 2]}, "doses"),
        ({"extra_doses": [15]}, "extra_doses"),
        ({"backfill": {}}, "backfill"),
    ],
)
def test_a_faulty_design_is_refused(changes, field):
    with pytest.raises(InvalidInputError) as refusal:
        parse_design(example("boin_combination", **changes))
    assert refusal.value.field == f"design.{field}"
