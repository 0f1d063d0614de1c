"""A stored trial as a clinic runs it: each patient is enrolled first, and their outcome is recorded afterwards."""

from tests.support.server import ok, refused

FOUR_DOSES = {"doses": [10, 20, 40, 80], "dose_unit": "mg"}
SIX_DOSES = {"doses": [1, 2, 4, 8, 16, 32], "dose_unit": "mg"}
BOIN = {"kind": "boin", "target_toxicity": 0.3, "max_patients": 30} | FOUR_DOSES
THREE_PLUS_THREE = {"kind": "three_plus_three"} | FOUR_DOSES
BLRM = {"kind": "blrm", "reference_dose": 200, "max_patients": 30} | SIX_DOSES


def treat(trial, cohorts, **fields):
    """Enroll each group of letters, as P1, P2 and so on, and then record its outcomes. A full stop is left pending."""
    for letters in cohorts.split():
        names = [f"P{trial.recorded + number}" for number in range(1, len(letters) + 1)]
        trial.recorded += len(names)
        for name in names:
            ok(trial.enroll(name, **fields), 201)
        for name, letter in zip(names, letters, strict=True):
            if letter != ".":
                ok(trial.patch(name, toxicity=letter in "TB", efficacy=letter in "EB"))
    return trial


def correct(trial, *names, **fields):
    """Change these patients' records, and give the last reply."""
    return [ok(trial.patch(name, reason="The source was read again.", **fields)) for name in names][-1]


def cautions(decision):
    return [warning["code"] for warning in decision["warnings"] if warning["severity"] == "caution"]


def offer(decision):
    """The amount and the slots that are on offer, or that would be after an approval."""
    source = decision["proposal"] or decision
    return source["next_dose"] and source["next_dose"]["amount"], source["slots"]


def check_held(trial, by, proposing):
    """Nobody can enroll, the decision says why, and it shows what an approval would open."""
    decision = trial.decision
    shown = [decision[name] for name in ("status", "held_for", "next_dose", "slots")]
    assert (shown, decision["held_by"], offer(decision)) == (["waiting", "review", None, 0], by, proposing)
    assert set(by) <= set(cautions(decision))
    refused(trial.enroll("too soon"), 409, "no_open_slot")
