"""The console's errors and history are in a person's words, and its addresses never answer in JSON."""

import html
import re

import pytest

from decision_engines import InvalidInputError
from service.access.roles import no_such_trial
from service.conduct import trials
from service.console import words
from service.console.app import PAGES
from tests.service.test_access import Browser
from tests.support.clinic import BOIN, treat
from tests.support.server import ok, refused, serving

on_sqlite = pytest.mark.only_on("sqlite")


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (
            InvalidInputError("scenarios.0.toxicity.4", "got 2. Input should be less than 1. trials: got null."),
            "Scenarios (entry 1): toxicity (entry 5): got 2. It should be less than 1. Trials: it is blank.",
        ),
        (
            InvalidInputError("design.cohort_size", "it cannot be above max_patients (3)."),
            "Cohort size: it cannot be above max patients (3).",
        ),
        ("Let the design end, or use select_dose.", "Let the design end, or use “Select the dose”."),
        (no_such_trial("max_patients"), 'There is no trial "max_patients".'),
        ("Wait for pt_01 and site.1, in dlt_log.csv.", "Wait for pt_01 and site.1, in dlt_log.csv."),
    ],
)
def test_an_error_loses_its_code_words_and_keeps_the_users_own(error, said):
    assert words.error(error) == said


def text_of(reply):
    assert reply.headers["content-type"].startswith("text/html"), reply.text
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", reply.text)).split())


@on_sqlite
def test_the_history_names_doses_and_actions(api):
    trial = treat(api.trial(BOIN), "NNN TT")
    ok(trial.approve())
    ok(trial.set("procedures", {"procedures": {"review": "on_caution"}, "reason": "The charter."}))
    ok(trial.override("select_dose", arm=2))
    recent, every = (text_of(Browser(api).visit(f"GET /trials/{{trial}}{tab}", trial)) for tab in ("", "/history"))
    assert "Override applied: Select the dose dose: 20 mg (arm 2)" in recent
    assert re.findall(r"\w+_\w+|[a-z]\.[a-z0-9]\w*", recent + every) == []


@on_sqlite
def test_opening_a_forms_address_or_a_wrong_one_gives_a_page(api):
    trial, staff = api.trial(), Browser(api)
    paths = {route.path for pages in PAGES for route in pages.router.routes} - {"/sign-on"}
    for path in [*paths, "/trials/{trial}/nothing"]:
        reply = staff.visit(f"GET {re.sub(r'{(?!trial})[^}]*}', 'none', path)}", trial)
        assert reply.is_success or reply.is_redirect or text_of(reply), path
    reply = staff.visit("GET /trials/{trial}/halt", trial)
    assert (reply.status_code, "Nothing was done" in text_of(reply)) == (405, True)
    assert f'href="/trials/{trial.id}"' in reply.text
    from_a_browser = {"Accept": "text/html"}
    assert "no such page" in text_of(api.request("GET", "/nothing", headers=from_a_browser))
    refused(api.request("GET", "/v1/nothing", headers=from_a_browser), 404)


def test_an_oversize_form_and_a_failure_give_a_page(tmp_path, monkeypatch):
    with serving(f"sqlite:///{tmp_path}/trials.db", max_body_bytes=20_000) as api:
        trial, staff = api.trial(), Browser(api)
        form = {"csrf": staff.csrf, "content": "x" * 20_000}
        reply = api.client.post(f"/trials/{trial.id}/upload", data=form, headers={"Cookie": staff.cookie})
        assert (reply.status_code, "over the limit of 0.02 MB" in text_of(reply)) == (413, True)
        monkeypatch.delattr(trials, "list_trials")
        reply = staff.visit("GET /", None)
        assert (reply.status_code, reply.headers["x-request-id"] in text_of(reply)) == (500, True)
