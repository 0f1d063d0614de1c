"""Placebo within cohorts, over HTTP: defaults, imports, the console, and twin trials seen by a blinded reader."""

import json
import re

import pytest
from sqlalchemy import select

from models.database import Database
from models.tables import DeliveryRow
from service.conduct import randomization
from tests.support.server import ok, refused, serving
from tests.support.stand_in import stand_in
from tests.support.variants import example

SENTINELS = {"sentinel": {"patients": 2, "hours": 24}}
ASCENDING = example("ascending_dose", active_per_cohort=2, placebo_per_cohort=2)
READS = ("", "/decision", "/patients", "/approvals", "/reservations", "/events", "/audit")
READS_AT_THE_END = ("/decisions", "/export", "/export?format=csv", "/report", "/pathways")


def test_an_ascending_dose_study_is_blinded_and_reviewed_unless_it_says_otherwise(api):
    trial = api.trial(example("ascending_dose", placebo_label="saline"), procedures=SENTINELS)
    about, blind = ok(trial.get()), trial.as_role("coordinator")
    assert (about["blinded"], about["procedures"]["review"]) == (True, "every_cohort")
    assert (blind.decision["held_for"], blind.decision["proposal"]["next_dose"]["label"]) == ("review", "10 mg")
    ok(trial.approve())
    assert (blind.decision["next_dose"]["label"], blind.decision["slots"]) == ("10 mg", 2)
    assert [ok(blind.enroll(name))["dose"] for name in "AB"] == [None, None]
    records = trial.every("/patients")
    assert sorted((each["dose"]["label"], each["cohort"]) for each in records) == [("10 mg", 1), ("saline", 1)]
    matched = [each.get("cohort_dose") for each in trial.as_role("pharmacist").every("/patients")]
    assert [dose["label"] for dose in matched if dose] == ["10 mg"]
    assert ok(trial.get("/export"))["assignments"][0]["probabilities"] == {"0": 0.5, "1": 0.5}
    assert trial.verification["valid"]

    open_label = api.trial(example("ascending_dose", placebo_per_cohort=0), procedures={"review": "never"})
    assert (ok(open_label.get())["blinded"], open_label.decision["slots"]) == (False, 6)
    reset = open_label.set("procedures", {"procedures": {"review": None}, "reason": "As usual."})
    assert ok(reset)["procedures"]["review"] == "every_cohort"


def test_what_would_show_an_arm_is_refused(api):
    single = {"sentinel": {"hours": 24}}
    body = {"trial_id": "single-sentinel", "title": "A study", "design": ASCENDING, "procedures": single}
    assert "single sentinel" in refused(api.post("/v1/trials", body), 422)
    refused(api.trial(ASCENDING).set("procedures", {"procedures": single, "reason": "Caution."}), 422)
    ok(api.post("/v1/trials", body | {"blinded": False}))
    amendment = {"design": example("boin", placebo_per_cohort=1), "reason": "The agency asked."}
    assert "not blinded" in refused(api.trial(example("boin")).post("/amendments", amendment), 422)
    refused(api.trial(example("boin"), blinded=True, procedures=single).post("/amendments", amendment), 422)
    assert api.trial(amendment["design"]).as_role("coordinator").decision["next_dose"] is None


def test_a_log_names_the_control_and_needs_no_cohort_numbers(api):
    trial = api.trial(example("boin", placebo_per_cohort=1, placebo_label="Control vaccine"))
    doses = ["Control vaccine", "10 mg", "10 mg", "10 mg", "20 mg", "control vaccine", "20 mg"]
    ok(trial.upload("patient_id,dose,toxicity\n" + "\n".join(f"P{n},{dose},no" for n, dose in enumerate(doses))))
    placed = [(each["arm"], each["cohort"]) for each in trial.every("/patients")]
    assert placed == [(0, 1), (1, 1), (1, 1), (1, 1), (2, 2), (0, 2), (2, 2)]
    assert (trial.decision["slots"], trial.decision["warnings"], ok(trial.enroll("P7"))["arm"]) == (1, [], 2)
    assert trial.verification["valid"]


def test_the_consoles_pages_open_and_name_an_arm_only_to_those_who_may_see_it(own_api):
    trial = own_api.trial(example("boin", placebo_per_cohort=1, placebo_label="saline"))
    for name in "ABCD":
        ok(trial.enroll(name))
    shown = {}
    for role in ("statistician", "pharmacist", "coordinator"):
        own_api.client.cookies.clear()
        own_api.client.post("/sign-in", data={"token": own_api.as_role(role).token})
        overview = own_api.client.get(f"/trials/{trial.id}").text
        links = set(re.findall(rf'href="(/trials/{trial.id}[^"#]*)"', overview))
        pages = [own_api.client.get(link.replace("&amp;", "&")) for link in links]
        assert pages
        assert [page.url.path for page in pages if not page.is_success] == []
        shown[role] = " ".join(page.text for page in pages)
    assert "saline" in shown["statistician"]
    assert "saline, to match 10 mg" in shown["pharmacist"]
    assert not re.search("saline|10 mg", shown["coordinator"])


def run_study(trial, blind, clock):
    """Give each blinded reply of a study with sentinels, a replacement, an adverse event, a late DLT and a hold."""

    def dose(*names):
        for name in names:
            yield blind.patch(name, started_at=clock().isoformat())
        clock.day += 2

    ok(trial.approve())
    yield from (blind.enroll(name) for name in ("A", "B", "too soon"))
    yield blind.cancel("A")
    yield blind.enroll("C")
    yield from dose("B", "C")
    yield blind.reserve("E")
    yield from (blind.enroll(name) for name in "DE")
    yield from dose("D", "E")
    yield blind.event("D", term="Headache", grade=2)
    yield blind.patch("B", toxicity=False)
    yield blind.upload("patient_id,toxicity\nC,no\nD,no\nE,no")
    ok(trial.approve())
    yield from (blind.enroll(name) for name in "FG")
    yield from dose("F", "G")
    yield from (blind.enroll(name) for name in "HI")
    yield blind.patch("B", toxicity=True, reason="Reported late.")
    trial.approve()
    yield blind.patch("F", toxicity=True)
    yield blind.patch("G", toxicity=True)
    yield blind.enroll("J")


@pytest.mark.parametrize(
    "design", [ASCENDING, example("boin", cohort_size=2, placebo_per_cohort=2, target_toxicity=0.45)]
)
@pytest.mark.slow
def test_a_blinded_reader_and_a_receiver_see_the_same_in_twin_trials(tmp_path, clock, monkeypatch, design):
    """One twin draws placebo whenever it can, and the other the drug, so that every patient's arm differs."""
    views, arms = [], []
    with stand_in() as receiver:
        for choose in (min, max):
            clock.day, url = 0, f"sqlite:///{tmp_path / choose.__name__}.db"
            monkeypatch.setattr(randomization, "draw", lambda _seed, _number, chances, choose=choose: choose(chances))
            with serving(url, outbound_hosts=receiver.host, secret_key="k" * 32) as api:
                trial = api.trial(design, trial_id="TWIN", procedures=SENTINELS | {"review": "every_cohort"})
                ok(trial.post("/webhooks", {"url": f"http://{receiver.host}/hook"}), 201)
                blind = trial.as_role("coordinator")
                replies = [[reply, *map(blind.get, READS)] for reply in run_study(trial, blind, clock)]
                replies.append(list(map(blind.get, READS_AT_THE_END)))
                assert (blind.decision["do_not_dose"], trial.verification["valid"]) == (["A", "H", "I"], True)
                arms.append([each["arm"] == 0 for each in trial.every("/patients")])
                with Database(url).read() as session:
                    sent = [json.loads(payload) for payload in session.scalars(select(DeliveryRow.payload))]
            shown = [
                [(each.status_code, each.headers.get("etag"), mask(each.text)) for each in step] for step in replies
            ]
            views.append((shown, sorted(sent, key=lambda message: message["data"]["number"])))
    assert all(one != other for one, other in zip(*arms, strict=True))
    for step, (one, other) in enumerate(zip(views[0][0], views[1][0], strict=True)):
        assert one == other, step
    assert views[0][1] == views[1][1]
    assert len(views[0][1]) > 15


def mask(text):
    """Only the ids of tokens and requests are random, and the time at which a report is printed."""
    return re.sub(r"\b(?:[a-z]+_)?[0-9a-f]{8,}\b|Report made .*? for", "", text)
