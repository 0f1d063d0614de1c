"""Every route and page, against every role, a token for another trial, a revoked token and none."""

import re

import httpx
import pytest
from fastapi.routing import APIRoute

from service.console.app import PAGES
from tests.support.routes import operations
from tests.support.server import ok, refused
from tests.support.variants import example

ROLES = ["admin", "statistician", "coordinator", "pharmacist", "monitor", "reviewer", "investigator"]
T = "/v1/trials/{trial}"
OPEN = ["GET /healthz", "GET /readyz", "GET /metrics"]
TRIGGER = f"POST {T}/redcap/trigger"  # it has a secret of its own, and no token will do
TOOLS = [
    "efftox/prior",
    "blrm/prior",
    "maxed/simon",
    "boin_combination/table",
    *(f"{kind}/table" for kind in ("three_plus_three", "mtpi", "mtpi2", "i3plus3", "boin", "crm", "blrm", "boin12")),
]
JOBS = ("simulations", "calibrations", "studies")

# From the manual's table of roles.
ROUTES = {
    "admin": [
        *("POST /v1/tokens", "GET /v1/tokens", "GET /v1/tokens/audit", "DELETE /v1/tokens/{id}"),
        *("POST /v1/people", "GET /v1/people", "DELETE /v1/people/{id}"),
    ],
    "admin statistician": [
        "POST /v1/trials",
        *(f"POST {T}/{each}" for each in ("amendments", "webhooks", "webhooks/{id}/secret")),
        f"PUT {T}/procedures",
        *(
            f"PUT {T}/mapping",
            f"PUT {T}/redcap",
            f"DELETE {T}/redcap",
            f"GET {T}/webhooks",
            f"DELETE {T}/webhooks/{{id}}",
        ),
        *(route for jobs in JOBS for route in (f"POST /v1/{jobs}", f"DELETE /v1/{jobs}/{{id}}")),
    ],
    "admin reviewer": [f"POST {T}/approvals"],
    "admin investigator": [f"POST {T}/patients/{{patient}}/unblinding"],
    "admin statistician reviewer": [f"POST {T}/overrides"],
    "admin statistician coordinator investigator reviewer": [f"POST {T}/halts"],
    "admin statistician coordinator investigator": [
        *(f"POST {T}/{each}" for each in ("enrollments", "imports", "events/imports", "redcap/sync", "reservations")),
        *(f"DELETE {T}/reservations/{{patient}}", f"POST {T}/patients/{{patient}}/cancellation"),
        *(f"{method} {T}/patients/{{patient}}{of}" for method in ("PUT", "PATCH") for of in ("", "/events/{event_id}")),
    ],
    "admin statistician monitor reviewer": [
        f"GET {T}/redcap",
        *(f"GET /v1/{jobs}{one}" for jobs in JOBS for one in ("", "/{id}")),
        *("GET /v1/studies/{id}/report", "GET /v1/studies/{id}/csv"),
    ],
    "admin statistician coordinator investigator monitor reviewer": [
        *(f"GET {T}/{each}" for each in ("decision", "decisions", "decisions/{number}", "pathways", "seed", "mapping")),
        *(
            f"GET {T}/{each}"
            for each in ("events", "patients/{patient}/events", "patients/{patient}/events/{event_id}")
        ),
        *(
            f"GET {T}/{each}"
            for each in ("export", "report", "audit", "audit/verification", "approvals", "reservations")
        ),
    ],
    " ".join(ROLES): [
        *("GET /v1/trials", f"GET {T}", f"GET {T}/enrollments", f"GET {T}/patients", f"GET {T}/patients/{{patient}}"),
        *("GET /v1/designs", "GET /v1/designs/{kind}", "POST /v1/evaluate", "POST /v1/replay", "POST /v1/pathways"),
        *(f"POST /v1/designs/{tool}" for tool in TOOLS),
        "POST /v1/stopping-rules/characteristics",
    ],
}
P, DRAFT, STUDY = "/trials/{trial}", "/workbench/drafts/{draft_id}", "/workbench/studies/{job_id}"
CONSOLE = {
    "admin": ["GET /access", *(f"POST /access/{each}{to}" for each in ("people", "tokens") for to in ("", "/revoke"))],
    "admin statistician": [
        *("GET /new-trial", "POST /new-trial", f"GET {P}/simulate"),
        *(f"POST {P}/{each}" for each in ("expand", "procedures", "simulate", "simulations/{job_id}")),
        *(f"GET {P}/amend", f"POST {P}/amend", f"GET {P}/connections", f"GET {P}/mapping", f"POST {P}/mapping"),
        f"POST {P}/connections/rotate-secret",
        *(f"POST {P}/connections/{each}" for each in ("link", "sync", "unlink", "add-webhook", "remove-webhook")),
        *(f"GET {P}/rule", f"POST {P}/rule", f"POST {P}/rules"),
        f"GET {DRAFT}/checks",
        *("GET /workbench", "POST /workbench/drafts", f"POST {DRAFT}/delete", f"POST {STUDY}"),
        *(f"{method} /workbench/compare" for method in ("GET", "POST")),
        *(
            f"{method} {DRAFT}{to}"
            for method in ("GET", "POST")
            for to in ("", "/calibrate", "/calibrations/{job_id}", "/start")
        ),
    ],
    "admin statistician coordinator investigator": [
        *(f"GET {P}/patient", f"GET {P}/event", f"POST {P}/event"),
        *(f"POST {P}/{each}" for each in ("enroll", "patient", "upload", "reserve", "free", "first-dose", "cancel")),
    ],
    "admin investigator": [f"POST {P}/unblind"],
    "admin statistician reviewer": [
        f"POST {P}/{step}" for step in ("override", "resume", "reopen", "review", "backfill")
    ],
    "admin statistician coordinator investigator reviewer": [f"POST {P}/halt"],
    "admin statistician monitor reviewer": [
        f"GET {P}/simulations/{{job_id}}",
        *(f"GET {STUDY}{to}" for to in ("", "/report", "/csv")),
    ],
    "admin statistician coordinator investigator monitor reviewer": [
        f"GET {P}/{each}"
        for each in ("pathways", "history", "report", "review", "export", "verification", "events", "rules")
    ],
    " ".join(ROLES): ["GET /", f"GET {P}", f"GET {P}/table", "GET /time-zone", "POST /time-zone"],
}
SIGNING = ["GET /sign-in", "POST /sign-in", "POST /sign-out", "GET /sign-on", "GET /sign-on/callback"]
# Some examples name a job, a host or an ending that is not there.
PAST_THE_DOOR = {
    *("job_not_found", "token_not_found", "webhook_not_found", "not_linked", "host_not_allowed"),
    *("trial_not_ended", "trial_exists", "no_open_slot", "reason_required"),
    *("stale_decision", "not_applicable", "already_dosed", "reservation_not_found"),
    *("person_exists", "person_not_found", "adverse_event_not_found"),
}


def who_may(table):
    return {route: roles.split() for roles, routes in table.items() for route in routes}


def revoked(api, while_valid=lambda api: api):
    issued = ok(api.post("/v1/tokens", {"name": "gone", "role": "admin"}), 201)
    holder = while_valid(api.using(issued["token"]))
    assert api.request("DELETE", f"/v1/tokens/{issued['id']}").status_code == 204
    return holder


def with_every_right_of(api, role):
    """A monitor has all of the role's rights only when issued unblinded."""
    return api.as_role(role, blinded=False)


def replies(api, caller, trial):
    """To each route's own example."""
    for each in operations(api):
        address, content = each.address(trial=trial.id, patient="P1"), [*each.files, None][0]
        content = content and content.replace("\n001,", "\nP1,")
        yield f"{each.method} {each.path}", caller.request(each.method, address, each.bodies[0], content=content)


def stored(api, trial):
    lists = [api.every(f"/v1/{each}") for each in ("tokens", "people", *JOBS)]
    for token in lists[0]:
        del token["last_used_at"]  # it follows the clock, and may be written after the request that it notes
    for job in (job for jobs in lists[2:] for job in jobs):
        del job["hint"]  # it appears once a job has waited for a while
    return ok(trial.get("/export")), lists, api.get("/v1/trials/EXAMPLE-EFFTOX").status_code


@pytest.fixture
def trial(api):
    trial = api.trial(history="1N")
    assert trial.decision == trial.decision  # so that it is also at hand to be repeated
    return trial


def test_the_tables_have_every_route_and_page(api):
    assert sorted(f"{each.method} {each.path}" for each in operations(api)) == sorted(
        [*who_may(ROUTES), *OPEN, TRIGGER]
    )
    pages = [route for module in PAGES for route in module.router.routes if isinstance(route, APIRoute)]
    assert sorted(f"{method} {each.path}" for each in pages for method in each.methods) == sorted(
        [*who_may(CONSOLE), *SIGNING]
    )


@pytest.mark.parametrize("role", ROLES)
def test_each_role_may_do_what_is_its_own_and_nothing_else(api, trial, role):
    allowed = who_may(ROUTES) | dict.fromkeys(OPEN, ROLES)
    for route, reply in replies(api, with_every_right_of(api, role), trial):
        if route == TRIGGER:
            refused(reply, 401, "invalid_secret")
        elif role in allowed[route]:
            assert reply.is_success or reply.json()["code"] in PAST_THE_DOOR, (route, reply.text)
        else:
            assert (route, reply.status_code, reply.json()["code"]) == (route, 403, "forbidden")


@pytest.mark.parametrize("token", ["revoked", "none"])
def test_without_a_token_nothing_under_v1_is_open(api, trial, token):
    caller = (
        revoked(api, lambda holder: trial.seen_by(holder).decision and holder)
        if token == "revoked"
        else api.using(None)
    )
    before = stored(api, trial)
    for route, reply in replies(api, caller, trial):
        assert (route, reply.status_code) == (route, 200 if route in OPEN else 401)
    assert stored(api, trial) == before


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.slow
def test_to_a_token_for_another_trial_this_one_does_not_exist(api, trial, role):
    own = api.trial(example("boin"))
    limited, before = api.as_role(role, trials=[own.id]), ok(trial.get("/export"))
    assert [each["trial_id"] for each in limited.every("/v1/trials")] == [own.id]
    for route, reply in replies(api, limited, trial):
        if "{trial}" in route and route != TRIGGER:
            assert (route, reply.status_code, reply.json()["code"]) == (route, 404, "trial_not_found")
        elif "/tokens" in route or "/people" in route or route == "POST /v1/trials":
            assert (route, reply.status_code) == (route, 403)
        assert trial.id not in reply.text or "{trial}" in route
    assert ok(trial.get("/export")) == before


class Browser:
    """Signed in to the console, without rendering anything."""

    def __init__(self, api):
        self.client, self.cookie, self.csrf = api.client, "", ""
        if api.token:
            reply = httpx.post(f"{api.client.base_url}/sign-in", data={"token": api.token}, trust_env=False)
            self.cookie = reply.headers["set-cookie"].partition(";")[0]
            self.csrf = re.search(r'name="csrf" value="(\w+)"', self.visit("GET /", None).text)[1]

    def visit(self, route, trial, **query):
        method, path = route.split()
        form = {
            "csrf": self.csrf,
            "patient_id": "N",
            "arm": "1",
            "evaluable": "yes",
            "action": "suspend",
            "reason": "x",
        }
        return self.client.request(
            method,
            path.format(trial=trial and trial.id, job_id="none", draft_id="none"),
            params={"kind": "boin"} | query,
            data=form if method == "POST" else None,
            headers={"Cookie": self.cookie},
        )


@pytest.mark.only_on("sqlite")
@pytest.mark.slow
def test_the_console_keeps_the_same_rules(api):
    trial, own = api.trial(example("boin"), "1N"), api.trial(example("boin"))
    before, stranger = ok(trial.get("/export")), Browser(api.as_role("admin", trials=[own.id]))
    outsiders = [Browser(api.using(None)), revoked(api, Browser)]
    for route in who_may(CONSOLE):
        assert [each.visit(route, trial).headers.get("location") for each in outsiders] == ["/sign-in"] * 2, route
        assert "{trial}" not in route or stranger.visit(route, trial).status_code == 404, route
        assert "/access" not in route or stranger.visit(route, trial).status_code == 403, route
    assert ok(trial.get("/export")) == before
    for role in ROLES:
        browser = Browser(with_every_right_of(api, role))
        for route, allowed in who_may(CONSOLE).items():
            reply = browser.visit(route, trial)
            assert (reply.status_code == 403, reply.status_code < 500) == (role not in allowed, True), (role, route)
            assert reply.headers.get("location") != "/sign-in"


def test_a_body_is_not_read_before_the_token_is(api):
    refused(
        api.using(None).request("POST", "/v1/evaluate", content="{", headers={"Content-Type": "application/json"}), 401
    )


def test_a_pharmacist_sees_arms_and_no_outcomes(api):
    trial = api.trial(history="1T", blinded=True)
    ok(trial.enroll("A"))
    pharmacist = trial.as_role("pharmacist")
    assert [set(each) for each in pharmacist.every("/patients")] == [
        {"patient_id", "arm", "dose", "randomization_number", "do_not_dose", "cancelled"}
    ] * 2
    (assignment,) = pharmacist.every("/enrollments")
    assert (assignment["arm"], assignment["probabilities"]) == (1, None)


def test_a_token_is_shown_once_and_its_life_is_audited(api):
    issued = ok(api.post("/v1/tokens", {"name": "EDC", "role": "coordinator"}), 201)
    api.request("DELETE", f"/v1/tokens/{issued['id']}")
    entries = [entry for entry in api.every("/v1/tokens/audit") if entry["subject"] == issued["id"]]
    assert [entry["action"] for entry in entries] == ["token_created", "token_revoked"]
    assert issued["token"] not in str(entries) + str(api.every("/v1/tokens"))
    refused(api.request("DELETE", "/v1/tokens/nothing"), 404, "token_not_found")
