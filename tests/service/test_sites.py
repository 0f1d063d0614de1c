"""To a caller who is limited to some sites, other sites' patients do not exist."""

import re

import pytest
from fastapi.routing import APIRoute

from service.conduct.stored_sentences import Mentions
from service.conduct.typed_reasons import WITHHELD
from service.console.app import PAGES
from tests.service.test_access import SIGNING, Browser
from tests.service.test_blinding import CALCULATORS
from tests.support.routes import operations
from tests.support.server import ok, refused, serving
from tests.support.stand_in import stand_in
from tests.support.variants import example

OTHERS = re.compile("theirs", re.IGNORECASE)


def busy_trial(api, blinded):
    """The other site's patients are in every kind of list, warning and sentence, in some decision or other."""
    procedures = {"review": "on_caution", "sentinel": {"hours": 1}}
    trial = api.trial(example("boin", toxicity_window_days=28), procedures=procedures, blinded=blinded)
    south = {"site": "South"}
    ok(trial.reserve("theirs-1", **south))
    ok(trial.enroll("theirs-1", **south))
    ok(trial.cancel("theirs-1", "theirs-1 failed screening."))
    ok(trial.put("mine-1", arm=1, toxicity=False, started_at="2020-01-01", site="North"))
    ok(trial.put("theirs-2", arm=1, started_at="2020-01-01", **south))
    ok(trial.put("theirs-3", arm=3, toxicity=True, evaluable=False, **south))
    ok(trial.put("theirs-4", arm=1, toxicity=False, started_at="2999-01-01"))  # at no site
    ok(trial.upload("patient_id,arm,site\ntheirs-5,1,South\nmine-2,1,North"))
    ok(trial.unblind("theirs-2", "theirs-2 collapsed."))
    ok(trial.get("/patients/theirs-2"))
    ok(trial.halt("theirs-2 and mine-1 have a fever."))
    ok(trial.override("close_arm", arm=5, reason="Because of theirs-3."))
    ok(trial.override("resume", reason="theirs-2 is well."))
    ok(trial.patch("theirs-2", toxicity=False))
    ok(trial.patch("theirs-4", evaluable=False, reason="A duplicate of theirs-2."))
    for name in ("theirs-5", "mine-2"):
        ok(trial.patch(name, toxicity=False, started_at="2020-01-01"))
    ok(trial.approve(reference="Minutes on theirs-3"))
    ok(trial.reserve("theirs-6", **south))
    return trial


def replies(admin, api, trial):
    """To every route, with its own examples and with another site's id wherever one can go."""
    for each in operations(admin):
        if each.path.startswith(CALCULATORS):
            continue
        bodies = [
            *each.bodies,
            *(
                body | {"patient_id": "theirs-2"}
                for body in each.bodies
                if "patient_id" in (body or ()) and each.method == "POST"
            ),
        ]
        files = [
            *each.files,
            "patient_id,arm,toxicity\ntheirs-2,1,yes",
            "patient_id,arm\nmine-1,1",
            "patient_id,arm\n2,1",
        ]
        sent = [{"content": file} for file in files] if each.files else [{"json": body} for body in bodies]
        other = "theirs-6" if "/reservations" in each.path else "theirs-2"
        for patient in (other, "mine-1") if "{patient}" in each.path else ("",):
            address = each.address(trial=trial.id, patient=patient, number=12)
            for payload, query in ((payload, query) for payload in sent for query in each.queries):
                reply = api.request(each.method, address, params=query, **payload)
                if "theirs" in payload.get("content", "") and reply.status_code == 422:
                    # A file's faults quote the file, as they would for an id that nobody has.
                    unknown = payload["content"].replace("theirs", "nobody")
                    answer = api.request(each.method, address, params=query, content=unknown)
                    if answer.json()["detail"] == reply.json()["detail"].replace("theirs", "nobody"):
                        continue
                yield f"{each.method} {each.path}", reply


def pages(api, trial):
    browser = Browser(api)
    routes = [each for module in PAGES for each in module.router.routes if isinstance(each, APIRoute)]
    for route in sorted({f"{method} {each.path}" for each in routes for method in each.methods} - set(SIGNING)):
        for patient in ("theirs-2", "mine-1") if route.endswith("/patient") else ("",):
            yield route, browser.visit(route, trial, **{"id": patient} if patient else {})


def leaks(admin, api, trial):
    found = []
    for route, reply in (*pages(api, trial), *replies(admin, api, trial)):
        assert reply.status_code < 500, route
        found += [
            (route, reply.text[max(each.start() - 60, 0) : each.end() + 20]) for each in OTHERS.finditer(reply.text)
        ]
    return found


@pytest.mark.parametrize(
    ("role", "blinded"),
    [
        pytest.param("investigator", False, marks=pytest.mark.only_on("sqlite")),
        pytest.param("investigator", True, marks=pytest.mark.only_on("postgresql")),
        pytest.param("admin", True, marks=pytest.mark.only_on("postgresql")),
        pytest.param("pharmacist", True, marks=pytest.mark.only_on("sqlite")),
    ],
)
@pytest.mark.slow
def test_no_route_or_page_shows_another_sites_patient(api, role, blinded):
    trial = busy_trial(api, blinded)
    limited = api.as_role(role, [trial.id], sites=["North"])
    theirs = [each for each in trial.every("/patients") if OTHERS.match(each["patient_id"])]
    assert leaks(api, limited, trial) == []
    ok(trial.override("end_trial", reason="theirs-2 has died."))
    assert leaks(api, limited, trial) == []
    after = [each for each in trial.every("/patients") if OTHERS.match(each["patient_id"])]
    assert [each["version"] for each in after] == [each["version"] for each in theirs]
    assert trial.verification["valid"]


@pytest.mark.only_on("sqlite")
def test_the_walk_finds_what_a_caller_with_every_site_is_shown(api):
    trial = busy_trial(api, blinded=False)
    found = {route.rpartition("/")[2] for route, _ in leaks(api, api.as_role("monitor", [trial.id]), trial)}
    assert {
        "decision",
        "decisions",
        "patients",
        "export",
        "audit",
        "report",
        "history",
        "reservations",
        "approvals",
    } <= found


def test_a_site_sees_its_own_patients_and_everyones_totals(api):
    trial = api.trial(example("boin", cohort_size=12))
    north, south = (trial.as_role("coordinator", sites=[site]) for site in ("North", "South"))
    for number in range(1, 12):
        ok(south.enroll(str(number)))
    assert ok(north.enroll("20"))["arm"] == 1
    assert [(each["patient_id"], each["site"]) for each in north.every("/patients")] == [("20", "North")]
    assert [each["subject"] for each in north.every("/audit")] == [None, "20"]
    decision = north.decision
    assert (decision["waiting_for"], decision["arms"][0]["patients"]) == (["20"], 12)
    assert decision["summary"] == "Wait for the outcomes of 20 and patients at other sites."
    assert trial.decision["waiting_for"][0] == "1"
    assert ok(south.halt("3 has a fever."))["summary"].endswith("halted: 3 has a fever.")
    assert north.decision["summary"] == f"Do not dose 20. Enrollment is halted: {WITHHELD}"


def test_ids_that_are_numbers_leave_doses_and_counts_alone(api):
    trial = api.trial(example("boin"))
    for name in ("2", "3", "20"):
        ok(trial.put(name, arm=1, toxicity=False, site="South"))
    assert trial.as_role("coordinator", sites=["North"]).decision == trial.decision


@pytest.mark.parametrize(
    ("text", "names_patients", "cleared"),
    [
        (
            "20 mg (arm 2) is assigned to 2, 20 and 2-A.",
            True,
            "20 mg (arm 2) is assigned to patients at other sites and 2-A.",
        ),
        ("2 left inside the 20-day window.", True, "A patient at another site left inside the 20-day window."),
        ("2 of 20 had a toxicity, as did S/07.", False, "2 of 20 had a toxicity, as did a patient at another site."),
        ("Held until 2026-03-20 20:20 UTC, to observe S/071.", True, None),
    ],
)
def test_an_id_is_told_from_a_word_that_looks_like_it(text, names_patients, cleared):
    mentions = Mentions({"2", "20", "S/07"}, ["20 mg (arm 2)", "2-A"])
    assert mentions.without(text, names_patients) == (cleared or text)


@pytest.mark.parametrize(
    ("authors_sites", "all_sites", "is_shown"),
    [
        (["North"], False, True),
        (["South"], False, False),
        (["North", "South"], False, False),
        (None, False, False),
        (["South"], True, True),
    ],
)
@pytest.mark.parametrize("action", ["halt", "suspend", "end_trial", "close_arm", "select_dose"])
@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_a_reason_is_shown_only_at_its_own_site_unless_it_is_for_all(api, action, authors_sites, all_sites, is_shown):
    trial = api.trial(example("boin"), "1NNN")
    author, reader = trial.as_role("statistician", sites=authors_sites), trial.as_role("investigator", sites=["North"])
    request = {"reason": "SAE: 1001-02-003 has liver failure", "all_sites": all_sites}
    arm = {"close_arm": {"arm": 3}, "select_dose": {"arm": 1}}.get(action, {})
    ok(author.post("/halts", request) if action == "halt" else author.override(action, **request, **arm))
    for path in ("/decision", "/decisions", "/audit", "/export"):
        assert ("liver" in reader.get(path).text) == is_shown, path
    assert ("liver" in trial.get("/decision").text, trial.verification["valid"]) == (True, True)


def test_each_of_several_halts_is_shown_or_withheld_by_itself(api):
    trial = api.trial(example("boin"))
    north, south = (trial.as_role("coordinator", sites=[site]) for site in ("North", "South"))
    ok(south.halt("A death."))
    ok(north.halt("The fridge failed."))
    assert north.decision["summary"] == f"Enrollment is halted: {WITHHELD} Halted again: The fridge failed."


def test_the_services_own_words_are_no_id(api):
    trial = api.trial(example("boin"))
    ok(trial.enroll("A", site="South"))
    ok(trial.override("end_trial", reason="No more drug.", all_sites=True))
    summary = trial.as_role("coordinator", sites=["North"]).decision["summary"]
    assert summary == "A statistician ended the trial: No more drug."


def test_a_reserved_patient_stays_with_their_site_however_they_are_recorded(api):
    trial = api.trial(example("boin"))
    south = trial.as_role("coordinator", sites=["South"])
    for name in "AB":
        ok(south.reserve(name))
    ok(trial.put("A", arm=1))
    ok(trial.upload("patient_id,arm\nB,1"))
    ok(trial.halt())
    assert south.decision["do_not_dose"] == ["A", "B"]


def test_a_reservation_that_is_freed_or_whose_site_closes_holds_nothing(api):
    trial = api.trial(example("boin"), procedures={"sites": {"North": "open", "South": "open"}})
    north, south = (trial.as_role("coordinator", sites=[site]) for site in ("North", "South"))
    for name in ("101", "102", "103"):
        ok(south.reserve(name))
    assert south.api.request("DELETE", f"{trial.path}/reservations/101").status_code == 204
    ok(north.enroll("101"), 201)
    assert [each["action"] for each in north.every("/audit") if each["subject"]] == ["patient_enrolled"]
    change = {"procedures": {"sites": {"North": "open", "South": "closed"}}, "reason": "An audit."}
    refused(trial.as_role("statistician", sites=["North"]).set("procedures", change), 403)
    ok(trial.set("procedures", change))
    assert (north.decision["slots"], north.decision["reserved"]) == (2, 0)
    warnings = ok(trial.put("Q", arm=1, site="north"))["decision"]["warnings"]
    assert [each["code"] for each in warnings] == ["site_unlisted"]
    assert trial.verification["valid"]


def test_one_site_cannot_reverse_anothers_toxicity_or_tell_that_it_exists(api):
    trial = api.trial(example("boin"))
    ok(trial.put("S1", arm=1, toxicity=True, site="South"))
    north, change = trial.as_role("coordinator", sites=["North"]), {"toxicity": False, "reason": "Not related."}
    assert refused(north.patch("S1", **change), 404) == refused(north.patch("S2", **change), 404)
    refused(north.put("S1", arm=1, **change), 404, "patient_not_found")
    refused(north.upload("patient_id,arm,toxicity\nS1,1,no", reason="Not related."), 409, "patient_id_taken")
    assert ok(trial.get("/patients/S1"))["toxicity"] is True


def test_an_id_that_another_site_holds_is_taken_whoever_names_the_site(api):
    trial = api.trial(example("boin"))
    first = ok(trial.enroll("001", site="South"))
    ok(trial.reserve("002", site="South"))
    north = trial.as_role("coordinator", sites=["North"])
    for name in ("001", "002"):
        for reply in (north.enroll(name), north.reserve(name), trial.enroll(name, site="North")):
            refused(reply, 409, "patient_id_taken")
    assert ok(trial.enroll("001"), 200) == ok(trial.enroll("001", site="South"), 200) == first


def test_a_new_patient_is_at_one_of_the_tokens_sites(api):
    trial = api.trial(example("boin"))
    one, two = (trial.as_role("coordinator", sites=sites) for sites in (["North"], ["North", "East"]))
    assert ok(one.put("A", arm=1))["site"] == "North"
    ok(one.upload("patient_id,arm\nB,1"))
    assert ok(trial.get("/patients/B"))["site"] == "North"
    assert "East and North" in refused(two.enroll("C"), 422)
    for reply in (
        two.enroll("C", site="South"),
        one.patch("A", site=None),
        one.upload("patient_id,arm,site\nC,1,South"),
    ):
        refused(reply, 403, "forbidden")
    ok(two.patch("A", site="East", reason="Transferred."))
    refused(one.get("/patients/A"), 404)


def test_a_closed_site_enrolls_nobody_and_still_reports(api):
    trial = api.trial(example("boin"), procedures={"sites": {"North": "open", "South": "open"}})
    ok(trial.enroll("A", site="South"))
    ok(trial.set("procedures", {"procedures": {"sites": {"North": "open", "South": "closed"}}, "reason": "An audit."}))
    south = trial.as_role("coordinator", sites=["South"])
    for reply in (south.enroll("B"), south.reserve("B")):
        refused(reply, 409, "site_closed")
    assert all("North and South" in refused(trial.enroll("B", **site), 422) for site in ({}, {"site": "Nort"}))
    ok(south.enroll("A"), 200)
    ok(south.patch("A", toxicity=True))
    ok(trial.enroll("B", site="North"), 201)
    assert trial.verification["valid"]


def test_verification_gives_a_limited_token_no_hash(api):
    trial = api.trial(example("boin"))
    ok(trial.put("S1", arm=1, toxicity=True, site="South"))
    full = trial.verification
    assert (full["valid"], full["head"]) == (True, trial.every("/audit")[-1]["hash"])
    assert trial.as_role("monitor", sites=["North"]).verification == full | {"head": None}


def test_a_limited_token_sees_only_the_host_of_a_webhook(database_url):
    with stand_in() as receiver, serving(database_url, outbound_hosts=receiver.host, secret_key="k" * 32) as api:
        trial, url = api.trial(example("boin")), f"http://{receiver.host}/hook?key=secret"
        ok(trial.post("/webhooks", {"url": url}))
        limited = trial.seen_by(api.as_role("statistician", sites=["North"]))
        assert [each.every("/webhooks")[0]["url"] for each in (trial, limited)] == [url, f"http://{receiver.host}/"]
