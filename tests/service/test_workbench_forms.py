"""The workbench's forms lose nothing and say nothing false. Each is sent as a browser would send it."""

import json
import re
import threading
from urllib.parse import urljoin

import httpx
import pytest

from decision_engines import StudyRequest, parse_design
from decision_engines.simulation.runner import in_this_process
from decision_engines.simulation.study import study
from models.tables import DraftRow, JobRow
from service.console import study_plots, study_report
from service.jobs import store
from service.jobs.claims import claim_next
from service.jobs.executors import InterruptedRunError
from service.jobs.kinds import KINDS
from service.jobs.worker import Worker
from tests.service.test_path_prefix import Page
from tests.support.pages import section, text_of
from tests.support.server import ok, serving, wait_until
from tests.support.variants import example


class Statistician:
    def __init__(self, api, client):
        self.api, self.client, self.database = api, client, api.app.state.database
        client.post("/sign-in", data={"token": api.token})

    def open(self, address):
        self.reply = self.client.get(address)
        return self

    @property
    def address(self):
        return self.reply.url.raw_path.decode()

    @property
    def text(self):
        return text_of(self.reply.text)

    def form(self, with_field):
        return next((action, fields) for _, action, fields, _ in Page(self.reply.text).forms if with_field in fields)

    def send(self, with_field, changes=()):
        """A change to None unticks a box."""
        action, fields = self.form(with_field)
        sent = {name: text for name, text in (fields | dict(changes)).items() if text is not None}
        self.reply = self.client.post(urljoin(self.address, action), data=sent)
        return self

    def follow(self, link):
        return self.open(re.search(rf'href="([^"]+)">{link}', self.reply.text)[1].replace("&amp;", "&"))

    def begin(self, kind, name, **fields):
        self.open("/workbench").send("kind", {"kind": kind})
        draft_id = self.address.rpartition("/")[2]
        self.edit(draft_id, {"name": name}, **fields)
        return draft_id

    def edit(self, draft_id, others=(), **fields):
        changes = {f"design.{name}": text for name, text in fields.items()} | dict(others)
        return self.open(f"/workbench/drafts/{draft_id}").send("version", changes)

    def compare(self, *draft_ids):
        return self.open(f"/workbench/compare?draft={'&draft='.join(draft_ids)}")

    def run(self, changes=()):
        self.send("rows", {"trials": "50"} | dict(changes))
        assert "/studies/" in self.address, self.text
        return self.address

    def scenarios(self):
        """Each row's name, whether it is ticked, and its toxicity rates."""
        fields, found = self.form("rows")[1], []
        for row in range(int(fields["rows"])):
            rates = [text for name, text in fields.items() if name.startswith(f"toxicity.{row}.")]
            found += [(fields[f"name.{row}"], f"use.{row}" in fields, rates)] * any(rates)
        return found

    def work(self, kind):
        """Do the waiting jobs of one kind here, and drop the rest."""
        while claim := claim_next(self.database):
            if claim.kind == kind:
                request = KINDS[kind].request.model_validate_json(claim.request)
                claim.finish(KINDS[kind].compute(request, in_this_process, None))
            else:
                claim.fail("Not needed.")
        return self.open(self.address)

    def store(self, draft_id, **columns):
        with self.database.write() as session:
            session.query(DraftRow).filter_by(id=draft_id).update(columns)


@pytest.fixture(scope="module")
def idle_api(tmp_path_factory):
    with serving(f"sqlite:///{tmp_path_factory.mktemp('workbench') / 'trials.db'}") as api:
        yield api


def visiting(api):
    return httpx.Client(base_url=api.client.base_url, follow_redirects=True, trust_env=False, timeout=120)


@pytest.fixture
def user(idle_api):
    with visiting(idle_api) as client:
        yield Statistician(idle_api, client)


RATES = ["0.11", "0.22", "0.33", "0.44", "0.55"]


def own_row(row, name, rates=RATES):
    cells = {f"toxicity.{row}.{arm}": rate for arm, rate in enumerate(rates, 1)}
    return {f"name.{row}": name, f"best.{row}.3": "yes"} | cells


def test_comparing_changes_no_drafts_scenarios_and_unticking_deletes_none(user):
    first, second = user.begin("boin", "First"), user.begin("mtpi", "Second")
    user.compare(first).run(own_row(6, "Feared") | {"use.0": None} | {"toxicity.7.1": "half typed", "use.7": None})
    user.compare(second).run(own_row(6, "Feared", ["0.4"] * 5))
    before = [user.compare(each).scenarios() for each in (first, second)]
    assert before[0][0][:2] == ("10 mg is right", False)
    assert before[0][6:] == [("Feared", True, RATES), ("", False, ["half typed", "", "", "", ""])]

    both = user.compare(first, second).scenarios()
    assert {("Feared", True, *RATES), ("Feared (Second)", True, *["0.4"] * 5)} <= {(a, b, *c) for a, b, c in both}
    user.run({"toxicity.6.1": "0.01", "use.1": None})
    assert [user.compare(each).scenarios() for each in (first, second)] == before
    assert user.compare(first, second).scenarios()[6][2][0] == "0.01"

    assert ("Feared", False, RATES) in user.compare(first).follow("start again").scenarios()
    user.compare(first).run(own_row(6, "", [""] * 5))
    assert "Feared" not in [name for name, _, _ in user.compare(first).scenarios()]


@pytest.mark.parametrize("is_from_0_2_0", [False, True])
def test_change_the_scenarios_brings_back_the_whole_form(user, is_from_0_2_0):
    draft = user.begin("boin", f"Settings {is_from_0_2_0}")
    settings = {"trials": "30", "seed": "7", "goal": "0.6", "goal_figure": "correct_selection"}
    settings |= {f"vary.{draft}": "max_patients", f"values.{draft}": "24, 12"}
    earlier = user.compare(draft).run(settings | own_row(6, "Feared"))
    if is_from_0_2_0:
        with user.database.write() as session:
            row = session.query(JobRow).filter_by(id=earlier.rpartition("/")[2]).one()
            row.origin, scenarios = None, json.loads(row.request)["scenarios"]
        user.store(draft, scenarios=json.dumps(scenarios))
        assert ("Feared", True, RATES) in user.compare(draft).scenarios()
    user.compare(draft).run(own_row(7, "Added later") | {"seed": "8"})
    user.open(earlier).follow("Change the scenarios")
    assert settings.items() <= user.form("rows")[1].items()
    assert user.scenarios()[6:] == [("Feared", True, RATES), ("Added later", False, RATES)]


@pytest.mark.parametrize(
    ("change", "rates", "first_name"),
    [({"doses": "20, 30, 40, 60, 80"}, ["0.22", "", "0.33", "0.44", "0.55"], "20 mg is right"),
     ({"target_toxicity": "0.2"}, RATES, "10 mg is right")],
)  # fmt: skip
def test_kept_scenarios_lose_their_names_and_right_choices_when_the_design_changes(user, change, rates, first_name):
    draft = user.begin("boin", f"Changed {first_name}", doses="10, 20, 40, 60, 80")
    user.compare(draft).run(own_row(6, "40 mg is the MTD"))
    user.edit(draft, **change)
    for _ in range(2):  # it is still there after a study that left it out
        found = user.compare(draft).scenarios()
        assert (found[0][0], found[0][2][0]) == (first_name, change.get("target_toxicity", "0.3"))
        assert found[6:] == [("", False, rates)]
        assert not [name for name in user.form("rows")[1] if name.startswith("best.6.")]
        assert 'This was "40 mg is the MTD" before' in user.text
        user.run()


def test_a_form_comes_back_as_typed_after_its_draft_changed_or_its_session_ended(user):
    draft = user.begin("boin", "Interrupted")
    opened = user.compare(draft).reply
    user.edit(draft, doses="1, 2, 4, 6, 8").reply = opened
    assert "changed while you typed" in user.send("rows", own_row(6, "Feared")).text
    user.client.cookies.clear()
    user.send("rows", {"seed": "77"})
    user.reply = user.client.post("/sign-in", data={"token": user.api.token})
    assert (user.form("rows")[1]["seed"], user.scenarios()[6]) == ("77", ("Feared", True, RATES))
    user.run()


def test_a_fault_in_an_edit_does_not_hide_another_persons_save(user):
    draft = user.begin("boin", "Contested")
    opened = user.reply
    user.edit(draft, max_patients="21").reply = opened
    assert user.send("version", {"design.max_patients": "many"}).reply.status_code == 422
    assert "has saved this draft since" in user.send("version", {"design.max_patients": "33"}).text


def test_a_copy_is_refused_as_a_save_is_and_one_already_stored_opens(user):
    draft = user.begin("maxed", "Simon")
    for then in ("", "copy"):
        user.edit(draft, {"then": then}, method="simon", target_response="0.12")
        assert user.reply.status_code == 422
    assert "Simon 2" not in user.open("/workbench").text

    refused = parse_design(example("maxed", method="simon", target_response=0.12))
    user.store(draft, design=refused.model_dump_json())
    assert "cannot be used as it was saved" in user.compare(draft).text
    assert "cannot be used. Mend it, or delete it" in user.open(f"/workbench/drafts/{draft}").text
    assert f'action="/workbench/drafts/{draft}/delete"' in user.reply.text
    assert "The rules" in user.edit(draft, method="bht", target_response="0.3").text


def test_the_size_that_a_study_found_reaches_the_trial(user):
    draft = user.begin("boin", "Sized")
    sweep = {f"vary.{draft}": "max_patients", f"values.{draft}": "90, 3, 60", "goal": "0.45", "trials": "400"}
    study_id = user.compare(draft).run(sweep).rpartition("/")[2]
    assert "is max patients = 60" in user.work("study").text
    assert "With max patients = 60" in user.follow("Start a trial from Sized").text
    user.send("choice", {"trial_id": "sized", "title": "Sized"})
    user.open(f"/workbench/drafts/{draft}/start").follow("the draft(?:'|&#39;)s own values")
    user.send("choice", {"trial_id": "unsized", "title": "Unsized"})
    trials = [ok(user.api.existing(name).get()) for name in ("sized", "unsized")]
    assert [(each["design"]["max_patients"], each.get("study_id")) for each in trials] == [(60, study_id), (30, None)]
    user.edit(draft, target_toxicity="0.25")
    assert "max patients = 60" not in user.open(f"/workbench/drafts/{draft}/start?study={study_id}").text


def test_calibration_offers_no_safety_rule_and_no_end_of_a_range(user):
    draft, other = user.begin("maxed", "Averaged", method="bma"), user.begin("boin", "Another")
    form = f"/workbench/drafts/{draft}/calibrate"
    assert "Promising cutoff: now 0.7; try 0.501 to 0.966" in user.open(form).text
    assert (user.form("cutoff")[1]["cutoff"], "oxicity cutoff" in user.text) == ("promising_cutoff", False)
    assert user.send("cutoff", {"cutoff": "toxicity_cutoff"}).reply.status_code == 422
    calibration = user.open(form).send("cutoff", {"target": "0.9", "trials": "20"}).address
    assert "No value was found" in user.work("calibration").text
    assert "Put this value" not in user.text
    assert user.open(calibration.replace(draft, other)).reply.status_code == 404


def test_a_draft_lists_all_its_studies_and_calibrations(user):
    draft = user.begin("boin", "Busy")
    jobs = [user.compare(draft).run() for _ in range(11)]
    jobs.append(user.open(f"/workbench/drafts/{draft}/calibrate").send("cutoff").address)
    assert set(jobs) <= set(Page(user.open(f"/workbench/drafts/{draft}").reply.text).links)


def test_a_trial_shows_its_own_simulations_and_no_others(own_api):
    ours, twin, other = (own_api.trial(example(kind)) for kind in ("boin", "boin", "mtpi"))
    rates = {f"toxicity.{arm}": rate for arm, rate in enumerate(RATES, 1)}
    unnamed = ok(own_api.post("/v1/simulations", {"design": example("boin"), "scenarios": [{"toxicity": [0.1] * 5}]}))
    with visiting(own_api) as client:
        user, form = Statistician(own_api, client), f"/trials/{ours.id}/simulate"
        user.open(form).send("seed", rates | {"toxicity.5": "55"})
        assert "The scenario's toxicity at 80 mg: got 55" in user.text
        simulation = user.send("seed", rates).address
        assert {simulation, f"/trials/{ours.id}/simulations/{unnamed['id']}"} <= set(
            Page(user.open(form).reply.text).links
        )
        for address in (simulation.replace(ours.id, twin.id), f"/trials/{other.id}/simulations/{unnamed['id']}"):
            assert user.open(address).reply.status_code == 404
        ok(ours.post("/amendments", {"design": example("boin", max_patients=33), "reason": "More patients."}))
        assert "amended since" in user.open(simulation).text


def test_faults_name_the_scenario_the_dose_and_the_draft(user):
    draft = user.begin("boin", "Faulty")
    for changes, expected in (
        ({"toxicity.1.5": "70", "toxicity.1.4": "x"}, '"20 mg is right", toxicity at 60 mg: got "x"'),
        ({f"vary.{draft}": "max_patients", f"values.{draft}": "30, 2"}, "Values for Faulty: with max patients = 2"),
        ({"goal": "0.8"}, "Goal: no design varies"),
    ):
        user.compare(draft).send("rows", changes)
        alert = text_of(re.search(r'(?s)role="alert">(.*?)</div>', user.reply.text)[1])
        assert expected in alert
        assert not re.search(r"[a-z]_[a-z]|[a-z]\.\w", alert)


def test_the_checks_wait_for_a_worker_follow_the_draft_and_take_no_jobs_place(own_api, monkeypatch):
    monkeypatch.setattr(store, "MAX_UNFINISHED", 1)
    with visiting(own_api) as client:
        user = Statistician(own_api, client)
        draft = user.begin("three_plus_three", "Checked")
        assert "being simulated" in section(user.reply.text, "Quick checks")
        user.compare(draft).run()
        assert claim_next(user.database).kind == "study"
        assert "too often" not in section(user.open(f"/workbench/drafts/{draft}").work("check").reply.text, "Quick")
        assert "being simulated" in user.edit(draft, deescalate="false").text
        assert "too often. Aim for at most 20%" in section(user.work("check").reply.text, "Quick checks")
        assert own_api.every("/v1/simulations") == []
        client.post(f"/workbench/drafts/{draft}/delete", data=user.form("version")[1])
        with user.database.read() as session:
            assert [row.kind for row in session.query(JobRow)] == ["study"]


def test_running_checks_give_way_to_a_job_that_was_asked_for(user):
    class EndlessPool:
        def run(self, batches, should_stop, explain):
            user.compare(draft).run()
            wait_until(should_stop)
            raise InterruptedRunError

    user.open("/workbench").work("none")
    draft = user.begin("boin", "Slow to check")
    Worker(user.database, EndlessPool(), threading.Event()).run_next()
    assert [claim_next(user.database).kind for _ in range(2)] == ["study", "check"]


def test_a_design_with_the_most_doses_can_be_simulated(user):
    user.compare(user.begin("boin12", "Wide", doses=", ".join(map(str, range(1, 51))))).run()


def test_the_report_has_the_elicited_means_and_a_sweep_is_plotted_in_rising_order():
    guesses = {"efficacy": [0.21, 0.43, 0.65], "toxicity": [0.03, 0.07, 0.19]}
    design = example("efftox", doses=[1, 2, 4], prior=None, elicited=guesses)
    scenario = {"toxicity": [0.05] * 3, "efficacy": [0.1, 0.2, 0.9], "best_arms": [3]}
    sweep = {"name": "A", "design": design, "vary": {"max_patients": [12, 3, 9]}}
    request = StudyRequest(designs=[sweep], scenarios=[scenario], trials=20)
    result = study(request)
    assert "Elicited: toxicity 0.03, 0.07, 0.19" in text_of(study_report.page(request, result, "0"))
    plot, by_size = (
        study_plots.overview(request, result)[-1],
        {row.values["max_patients"]: row for row in result.results},
    )
    assert [text for _, text in plot.x.ticks] == ["3", "9", "12"]
    assert [mark.y for mark in plot.marks] == [by_size[size].correct_selection for size in (3, 9, 12)]
    assert by_size[3].correct_selection < by_size[12].correct_selection
