"""The service under a path prefix, behind a proxy that strips it and one that does not."""

import html
import re
from contextlib import contextmanager
from html.parser import HTMLParser
from urllib.parse import urldefrag, urljoin, urlsplit

import httpx
import pytest
from pydantic import ValidationError
from starlette.routing import Mount

from service.console.app import PAGES
from service.settings import OWN_PATHS, Settings
from tests.service.intake.test_redcap import MAPPING
from tests.service.test_cluster_outages import STUDY
from tests.service.test_jobs import finished, submit
from tests.support.browser import chromium
from tests.support.provider import running_provider, settings_for
from tests.support.proxies import reverse_proxy
from tests.support.server import Api, ok, refused, serving
from tests.support.stand_in import stand_in

PREFIX = "/unit/dose-finding"
ROUTES = [route for pages in PAGES for route in pages.router.routes]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    url = f"sqlite:///{tmp_path_factory.mktemp('prefix') / 'trials.db'}"
    with running_provider() as provider, stand_in() as redcap:
        settings = settings_for(provider.issuer) | {"outbound_hosts": redcap.host, "simulation_processes": 1}
        with serving(url, path_prefix=f"{PREFIX}/", **settings) as api:
            api.provider, api.redcap = provider, redcap
            yield api


@contextmanager
def behind_proxy(served, strips):
    with (
        reverse_proxy(served.client.base_url.port, PREFIX, strips=strips) as proxy,
        httpx.Client(base_url=f"http://{proxy.host}{PREFIX}", timeout=120, trust_env=False) as client,
    ):
        api = Api(client, served.token, served.database_url)
        api.root = f"http://{proxy.host}{PREFIX}"
        yield api
    assert proxy.strays == []


@pytest.fixture(params=["stripped", "kept"])
def site(served, request):
    with behind_proxy(served, request.param == "stripped") as api:
        yield api


class Page(HTMLParser):
    """Its links and files, and each form as a browser would send it untouched, once for each button."""

    def __init__(self, text):
        super().__init__()
        self.links, self.forms, self._select, self._area = [], [], None, None
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        given = {name: value or "" for name, value in attributes}
        self.links += [given[name] for name in ("href", "src") if name in given]
        if given.get("http-equiv") == "refresh":
            self.links.append(given["content"].partition("url=")[2])
        if tag == "form":
            self._form, self._fields = given, {}
        elif tag == "button":
            action = given.get("formaction", self._form.get("action", ""))
            pressed = {given["name"]: given.get("value", "")} if "name" in given else {}
            self.forms.append((self._form.get("method", "get"), action, self._fields, pressed))
        elif tag == "input" and "name" in given:
            if given.get("type") not in ("checkbox", "radio") or "checked" in given:
                self._fields[given["name"]] = given.get("value", "")
        elif tag == "select":
            self._select = given["name"]
        elif tag == "option" and self._select and ("selected" in given or self._select not in self._fields):
            self._fields[self._select] = given.get("value", "")
        self._area = given.get("name") if tag == "textarea" else None

    def handle_data(self, data):
        if self._area:
            self._fields[self._area], self._area = data, None

    def handle_endtag(self, tag):
        self._select = None if tag == "select" else self._select


def route_of(address):
    path = urlsplit(address).path.removeprefix(PREFIX)
    return next((each.path for each in ROUTES if each.path_regex.match(path)), path)


def crawl(site, *starts):
    """Follows one link of each kind and presses each button, so that a new page is covered once any leads to it."""
    waiting, done, answered = {each: ("get", site.root + each, {}) for each in starts}, set(), set()
    while waiting:
        step, (method, address, fields) = waiting.popitem()
        done.add(step)
        reply = site.client.request(method, address, **({"data": fields} if method == "post" else {}))
        assert reply.status_code < 500, address
        assert method == "post" or reply.status_code != 404 or route_of(address) in {each.path for each in ROUTES}
        if method == "get" and reply.status_code < 400:
            answered.add(route_of(address))
        for cookie in reply.headers.get_list("set-cookie"):
            assert f"; Path={PREFIX}" in cookie
        page = Page(reply.text if "text/html" in reply.headers.get("content-type", "") else "")
        steps = [*page.forms, *(("get", each, {}, {}) for each in page.links)]
        if reply.is_redirect:  # followed at once, so that the forms still waiting are renewed from its page
            steps.append(("get", reply.headers["location"], {}, {"after": step}))
        for method, target, fields, pressed in steps:
            whole = urldefrag(urljoin(address, target)).url
            if urlsplit(whole).netloc != urlsplit(site.root).netloc:
                continue  # the identity provider, or a citation
            assert whole.startswith(f"{site.root}/"), f"{address} leads to {target}"
            kind = (method, route_of(whole), *pressed.items(), *httpx.URL(whole).params)
            if kind not in done and not re.search("sign-out|revoke|delete", whole):
                waiting[kind] = (method, whole, fields | pressed)
    return answered


@pytest.mark.slow
def test_every_link_form_redirect_cookie_and_file_of_the_console_stays_under_the_prefix(site):
    assert crawl(site, "/") >= {"/sign-in", "/sign-on", "/static/console.css", "/static/console.js"}
    site.client.post("/sign-in", data={"token": site.token})
    reviewed = site.trial(STUDY["designs"][0]["design"], "1NNN", procedures={"review": "every_cohort"})
    finished(site, study := submit(site, STUDY, "/v1/studies"))
    reached = crawl(site, f"/trials/{reviewed.id}", study.replace("/v1", "/workbench"))
    fixed = {each.path for each in ROUTES if "GET" in each.methods and "{" not in each.path.replace("{trial}", "")}
    assert fixed - reached <= {"/sign-in", "/sign-on", "/sign-on/callback"}
    assert reached >= {"/docs", "/static-offline-docs/swagger-ui-bundle.js", "/workbench/drafts/{draft_id}"}


def test_the_api_and_its_documents(site, served):
    trial = site.trial(history="1NNN", title=' href="/x')
    first = ok(trial.get("/patients", limit=2))
    assert len(ok(trial.get("/patients", cursor=first["next"]))["items"]) == 1
    assert ok(site.get("/openapi.json"))["servers"] == [{"url": PREFIX}]
    assert f"url: '{PREFIX}/openapi.json'" in site.get("/docs").text
    assert site.get("/v1/trials/").headers["location"] == f"{site.root}/v1/trials"
    for missing in ("/nothing", "/static/nothing"):
        assert f"; {PREFIX}/docs lists" in refused(site.get(missing), 404)
    assert served.get("/readyz").status_code == 200  # as a probe asks, past the proxy
    assert served.get(PREFIX).headers["location"].endswith(f"{PREFIX}/")

    assert trial.decision == served.existing(trial.id).decision

    site.client.post("/sign-in", data={"token": site.token})
    assert ' href="/x' in html.unescape(site.client.get(f"/trials/{trial.id}").text)


def test_redcaps_trigger_address_works_as_shown(site, served):
    trial, link = site.trial(), {"url": f"http://{served.redcap.host}/api/", "project_id": 42, "token": "t"}
    ok(trial.set("mapping", MAPPING))
    ok(site.client.post(site.root + ok(trial.set("redcap", link))["trigger_path"], data={"project_id": 42}), 202)
    site.client.post("/sign-in", data={"token": site.token})
    page = f"/trials/{trial.id}/connections"
    csrf = Page(site.client.get(page).text).forms[0][2]["csrf"]
    linked = site.client.post(f"{page}/link", data=link | {"csrf": csrf}, follow_redirects=True)
    (shown,) = re.findall(r"<code>(\S+trigger\S+)</code>", linked.text)
    assert shown not in site.client.get(page).text
    ok(site.client.post(shown, data={"project_id": 42}), 202)


@pytest.mark.slow
def test_signing_on_and_out_in_a_browser(site, served):
    email = f"{site.client.base_url.port}@example.org"
    served.provider.account(email, email=email, email_verified=True)
    ok(site.post("/v1/people", {"email": email, "role": "monitor"}), 201)
    leaving = site.client.get("/sign-on")
    assert f"; Path={PREFIX}/sign-on;" in leaving.headers["set-cookie"]
    assert httpx.URL(leaving.headers["location"]).params["redirect_uri"] == f"{site.root}/sign-on/callback"
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{site.root}/")
        page.get_by_role("link", name="Sign in with your organisation").click()
        page.goto(served.provider.answer(page.url, email))
        page.get_by_role("heading", name="Trials").wait_for()
        page.wait_for_load_state()
        cookies = {each["name"]: each["path"] for each in page.context.cookies() if "trialhelm" in each["name"]}
        assert cookies == {"trialhelm_session": PREFIX, "trialhelm_browser_zone": PREFIX}
        page.get_by_role("button", name="Sign out").click()
        page.wait_for_url(f"{site.root}/sign-in")
        assert "trialhelm_session" not in {each["name"] for each in page.context.cookies()}


@pytest.mark.parametrize(
    "prefix", ["dose", "https://host.test/dose", "//dose", "/a b", "/a/../b", '/a"', "/a?b", "/a;b"]
)
def test_a_prefix_must_be_a_plain_path(prefix):
    with pytest.raises(ValidationError, match="a path such as /trialhelm"):
        Settings(path_prefix=prefix)


def test_a_prefix_cannot_begin_like_any_of_the_services_own_paths(served):
    mounts = [each.path for each in served.app.routes if isinstance(each, Mount)]
    paths = [*served.app.openapi()["paths"], *(each.path for each in ROUTES), *mounts]
    assert {path.split("/")[1] for path in paths} - {""} <= OWN_PATHS
    with pytest.raises(ValidationError, match="cannot begin with /trials"):
        Settings(path_prefix="/trials/dose")
