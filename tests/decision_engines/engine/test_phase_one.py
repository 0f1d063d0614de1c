import numpy as np
import pytest

from decision_engines.engine.phase_one import DOWN, STAY, UP, estimate_mtd, mtpi_move
from decision_engines.numerics.arrays import NONE


@pytest.mark.parametrize(("patients", "row"), [(3, "ESDD"), (6, "EESSDDD"), (12, "EEESSSDDDDDDD")])
def test_mtpi_gives_the_table_of_ji_et_al_2010(patients, row):
    toxicities = np.arange(patients + 1)
    moves = mtpi_move(1.0 + toxicities, 1.0 + patients - toxicities, 0.25, 0.35)
    assert moves.tolist() == [{"E": UP, "S": STAY, "D": DOWN}[letter] for letter in row]


def test_an_exact_tie_takes_the_cautious_move():
    # Beta(2, 2) has 0.112 in (0.2, 0.3) and 0.784 above: 1.12 per unit width in both.
    assert mtpi_move(np.array(2.0), np.array(2.0), 0.2, 0.3) == DOWN


@pytest.mark.parametrize(
    ("toxicities", "patients", "is_open", "expected"),
    [
        ([0, 1, 3, 0], [3, 6, 6, 0], [1, 1, 1, 1], 1),
        ([1, 0, 0, 3], [6, 6, 6, 3], [1, 1, 1, 1], 2),  # pooled below the target: its highest dose
        ([0, 3, 2, 0], [3, 6, 6, 0], [1, 1, 1, 1], 1),  # pooled above: its lowest
        ([0, 0, 2, 0], [3, 3, 6, 0], [1, 1, 0, 0], 1),
        ([0, 0, 0, 0], [3, 0, 0, 0], [0, 1, 1, 1], NONE),
    ],
)
def test_the_mtd(toxicities, patients, is_open, expected):
    assert estimate_mtd(np.array(toxicities), np.array(patients), np.array(is_open, dtype=bool), 0.25) == expected


def test_equally_far_on_both_sides_takes_the_lower():
    assert estimate_mtd(np.array([1, 3]), np.array([4, 4]), np.ones(2, dtype=bool), 0.5) == 0
