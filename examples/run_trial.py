"""Run a trial from start to end against a live service, with made-up outcomes.

TRIALHELM_TOKEN=... [TRIALHELM_URL=http://127.0.0.1:8000] python examples/run_trial.py
"""

import json
import os
import random
import uuid
from pathlib import Path

import httpx

TOXICITY = {1: 0.05, 2: 0.10, 3: 0.15, 4: 0.20, 5: 0.40}
EFFICACY = {1: 0.20, 2: 0.40, 3: 0.60, 4: 0.80, 5: 0.90}


def main() -> None:
    if "TRIALHELM_TOKEN" not in os.environ:
        raise SystemExit("Start the service, and set TRIALHELM_TOKEN to the token that it printed.")
    api = httpx.Client(
        base_url=os.environ.get("TRIALHELM_URL", "http://127.0.0.1:8000"),
        headers={"Authorization": f"Bearer {os.environ['TRIALHELM_TOKEN']}"},
        event_hooks={"response": [httpx.Response.raise_for_status]},
    )
    design = json.loads(Path(__file__).with_name("efftox.json").read_text(encoding="utf-8"))
    trial_id = f"PROSTATE-{uuid.uuid4().hex[:6]}"
    api.post("/v1/trials", json={"trial_id": trial_id, "title": "Prostate example", "design": design})

    trial, rng, enrolled = f"/v1/trials/{trial_id}", random.Random(1), 0
    while (decision := api.get(f"{trial}/decision").json())["status"] == "enrolling" or decision["held_for"]:
        print(decision["summary"])
        if decision["held_for"]:
            # In a real trial a person reads the cautions, and decides whether to approve.
            print("Approving:", ", ".join(decision["held_by"]))
            api.post(f"{trial}/approvals", json={"decision_number": decision["number"], "reference": "An example"})
            continue
        # An outcome can hold the dose, so the whole cohort enrolls before any is reported.
        cohort = [f"{enrolled + number:03}" for number in range(1, decision["slots"] + 1)]
        enrolled += len(cohort)
        arms = [api.post(f"{trial}/enrollments", json={"patient_id": name}).json()["arm"] for name in cohort]
        for patient_id, arm in zip(cohort, arms, strict=True):
            outcomes = {"toxicity": rng.random() < TOXICITY[arm], "efficacy": rng.random() < EFFICACY[arm]}
            api.patch(f"{trial}/patients/{patient_id}", json=outcomes)

    print(decision["summary"])
    for reason in decision["reasons"]:
        print(" -", reason["message"])


if __name__ == "__main__":
    main()
