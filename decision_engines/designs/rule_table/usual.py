"""The usual tables, for a protocol's own to start from."""

from typing import Any

from decision_engines.engine.standard.example import EXAMPLE

THREE_PLUS_THREE: dict[str, Any] = {
    "kind": "rule_table",
    **EXAMPLE,
    "max_patients": 30,
    "rows": [
        {"patients": [3, 6], "events": [2, None], "then": "close"},
        {"patients": 3, "events": 1, "then": "stay"},
        {"patients": 3, "events": 0, "then": "up"},
        {"patients": 6, "events": [0, 1], "then": "up", "otherwise": "select"},
    ],
}
"""The dose below a closed one is filled to six patients."""

_TWO_PLUS_FOUR = THREE_PLUS_THREE | {
    "cohort_size": 2,
    "rows": [
        {"patients": [2, 6], "events": [2, None], "then": "close"},
        {"patients": 2, "events": 1, "then": "stay", "size": 4},
        {"patients": 2, "events": 0, "then": "up", "size": 4},
        {"patients": 6, "events": [0, 1], "then": "up", "otherwise": "select"},
    ],
}

_ONE_BY_ONE = {
    "kind": "rule_table",
    "doses": [4, 6, 8, 10, 12, 14],
    "dose_unit": "mg",
    "start_arm": 3,
    "cohort_size": 1,
    "max_patients": 40,
    "steer_by": "efficacy",
    "counts": "cohort",
}
_UP_AFTER_FAILURE = {"patients": 1, "events": 0, "then": "up"}
_DOWN_AFTER_RESPONSE = {"patients": 1, "events": 1, "then": "down"}

USUAL_TABLES: dict[str, dict[str, Any]] = {
    "3+3, filled to six": THREE_PLUS_THREE,
    "A+B, as 2+4": _TWO_PLUS_FOUR,
    "Up-and-down, for the ED50": _ONE_BY_ONE
    | {"rows": [_UP_AFTER_FAILURE, _DOWN_AFTER_RESPONSE], "max_reversals": 8, "target": 0.5},
    # The coin's chance is (1 − target) / target (Durham and Flournoy 1994).
    "Biased coin, for the ED90": _ONE_BY_ONE
    | {"rows": [_UP_AFTER_FAILURE, _DOWN_AFTER_RESPONSE | {"chance": 0.111}], "target": 0.9},
}
