"""How long a rule table takes to check, and to simulate, over 20 doses."""

import time

import numpy as np

from decision_engines import ENGINES, InvalidInputError, SimulationRequest, parse_design, simulate

DOSES = list(range(1, 21))
USUAL = ENGINES["rule_table"].about.usual_forms


def write_rows(patients: int) -> list[dict]:
    """Return three rows that move by the observed rate, much as BOIN does for a target of 30%."""
    up_to, down_from = int(0.236 * patients), int(0.359 * patients) + 1
    spans = {"up": [0, up_to], "stay": [up_to + 1, down_from - 1], "down": [down_from, None]}
    return [{"patients": patients, "events": events, "then": then} for then, events in spans.items()]


THIRTY_ROWS = {
    "kind": "rule_table",
    "doses": DOSES,
    "cohort_size": 6,
    "max_patients": 60,
    "target": 0.3,
    "rows": [row for patients in range(6, 61, 6) for row in write_rows(patients)],
}
CHECKED = {
    "30 rows, sound": THIRTY_ROWS,
    "30 rows, with a hole too deep to be sure of": THIRTY_ROWS | {"max_patients": 5000, "start_arm": 10},
}
SIMULATED = {
    "30 rows, 60 patients": THIRTY_ROWS,
    "3+3": USUAL["3+3, filled to six"] | {"doses": DOSES, "max_patients": 120},
    "Biased coin, 60 patients one at a time": USUAL["Biased coin, for the ED90"] | {"doses": DOSES, "max_patients": 60},
}


def main() -> None:
    print("| Table over 20 doses | To check, ms | Result |\n|---|---|---|")
    for name, table in CHECKED.items():
        started, result = time.process_time(), "Accepted"
        try:
            parse_design(table)
        except InvalidInputError:
            result = "Refused"
        print(f"| {name} | {1000 * (time.process_time() - started):.0f} | {result} |")
    print("\n| Table over 20 doses | A simulated trial, ms |\n|---|---|")
    scenario = {"toxicity": np.linspace(0.01, 0.5, 20).tolist(), "efficacy": np.linspace(0.3, 0.99, 20).tolist()}
    for name, table in SIMULATED.items():
        request = SimulationRequest(design=table, scenarios=[scenario], trials=20_000)
        started = time.process_time()
        simulate(request)
        print(f"| {name} | {1000 * (time.process_time() - started) / request.trials:.3f} |")


if __name__ == "__main__":
    main()
