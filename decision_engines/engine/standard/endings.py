"""How simulated trials of a standard design ended."""

from decision_engines.engine.population import Endings
from decision_engines.engine.standard.rules import Verdict, conclusion_code
from decision_engines.numerics.arrays import Bools, Ints


def record(endings: Endings, rows: Ints, verdict: Verdict, closed: Bools, over: Bools) -> None:
    endings.selected[rows[over]] = verdict.selected[over]
    endings.code[rows[over]] = conclusion_code(verdict.selected, closed[:, 0], verdict.all_futile)[over]
