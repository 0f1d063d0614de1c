"""A made-up CAR-T protocol: 3+3, 14 days after each dose's first patient, and rules on deaths and on CRS."""

from tests.support.server import ok, refused

DESIGN = {"kind": "three_plus_three", "doses": [50, 150, 450], "dose_unit": "million cells"}
CRS = {"min_grade": 4, "terms": ["CRS", "Cytokine release syndrome"]}
PROCEDURES = {
    "sentinel": {"hours": 14 * 24},
    "stopping_rules": [
        {"name": "Related death", "events": {"min_grade": 5}, "at_least": 1, "then": "halt"},
        {"name": "Severe CRS", "events": CRS, "scope": "dose", "at_least": 2, "then": "close_dose"},
    ],
}


def test_from_the_first_infusion_to_the_selected_dose(api, clock):
    clock.day = 0.5
    trial = api.trial(DESIGN, procedures=PROCEDURES)

    def infuse(name):
        return ok(trial.enroll(name, started_at=clock().isoformat()), 201)["dose"]["amount"]

    def treat_cohort(amount, sentinel, *others):
        assert infuse(sentinel) == amount
        clock.day += 13
        refused(trial.enroll(others[0]), 409, "no_open_slot")
        clock.day += 1
        assert [infuse(name) for name in others] == [amount] * len(others)
        clock.day += 28

    def clear(*names):
        for name in names:
            ok(trial.patch(name, toxicity=False))

    def standings():
        return [(rule["count"], rule["limit"], rule["fired"]) for rule in trial.decision["stopping_rules"]]

    treat_cohort(50, "101", "102", "103")
    ok(trial.event("102", term="Disease progression", grade=5, related=False), 201)
    clear("101", "102", "103")
    assert standings() == [(0, 1, False), (0, 2, False)]

    # One DLT in three would have 3+3 treat three more. It is a death, so the trial halts instead.
    treat_cohort(150, "201", "202", "203")
    clear("201", "202")
    ok(trial.patch("203", toxicity=True))
    assert (trial.decision["next_dose"]["amount"], ok(trial.enroll("204"), 201)["do_not_dose"]) == (150, False)
    halted = ok(trial.event("203", term="Cerebral oedema", grade=5, related=True), 201)["decision"]
    assert (halted["status"], halted["do_not_dose"], standings()[0]) == ("suspended", ["204"], (1, 1, True))
    refused(trial.enroll("205"), 409)
    ok(trial.as_role("reviewer").override("resume"))
    clock.day += 1
    ok(trial.patch("204", started_at=clock().isoformat()))
    assert [infuse("205"), infuse("206")] == [150, 150]
    clear("204", "205", "206")
    assert trial.decision["held_by"] == ["event_term_unknown"]  # a person must say that the oedema was not CRS
    ok(trial.approve())

    # This protocol does not call a brief CRS a DLT, so 3+3 alone would select the top dose.
    treat_cohort(450, "301", "302", "303")
    ok(trial.event("301", term="CRS", grade=4), 201)
    ok(trial.event("302", term="cytokine release syndrome", grade=3), 201)
    assert standings() == [(1, 1, False), (1, 2, False)]
    worse = ok(trial.event("302", method="PATCH", grade=4, reason="Vasopressors were added."))["decision"]
    assert ([arm["closed_for"] for arm in worse["arms"]], standings()[1]) == ([None, None, "toxicity"], (2, 2, True))
    clear("301", "302", "303")

    assert (trial.decision["status"], trial.decision["conclusion"]["selected_arm"]) == ("completed", 2)
    assert trial.verification["valid"]
