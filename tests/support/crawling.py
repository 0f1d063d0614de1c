"""Every page that each role can reach in a unit with long ids and long doses, found by following links and buttons."""

import re
from dataclasses import dataclass
from urllib.parse import urljoin

import httpx

from service.console.app import PAGES
from tests.service.test_access import Browser
from tests.service.test_jobs import finished, submit
from tests.service.test_path_prefix import Page
from tests.support.clinic import BOIN
from tests.support.server import ok, serving
from tests.support.variants import example

LONG_DOSES = {"doses": [1000.25, 2000.25, 4000.25, 8000.25], "dose_unit": "micrograms/kg/day subcutaneously"}
ID = "ABC123_1001_SCREENING_2026_000{}".format
LOG = f"Patient,Arm,DLT\n{ID(1)},1,no\n{ID(9)},1,no\n".encode()
READERS = {
    **{role: {"role": role} for role in ("admin", "statistician", "reviewer", "coordinator", "investigator")},
    "pharmacist": {"role": "pharmacist"},
    "monitor": {"role": "monitor"},
    "statistician of one site": {"role": "statistician", "sites": ["North"], "trials": ["HELD"]},
}
ROUTES = [route for pages in PAGES for route in pages.router.routes]


@dataclass(frozen=True)
class Seen:
    reader: str
    method: str
    address: str
    status: int
    html: str


def set_the_scene(api):
    """One trial awaits an approval, one is enrolling, and one is blinded."""
    held, enrolling = (
        api.trial(BOIN | LONG_DOSES | extra, trial_id=name, title=f"A first study in adults of compound {name}")
        for name, extra in (("HELD", {}), ("ENROLLING", {"toxicity_window_days": 28}))
    )
    for number, toxicity in enumerate([False, False, False, True, True], 1):
        ok(held.enroll(ID(number), site="North"))
        if number == 4:
            ok(held.enroll(ID(6), site="North"))
            ok(held.cancel(ID(6)))
        ok(held.patch(ID(number), toxicity=toxicity))
    term = "Immune effector cell-associated neurotoxicity syndrome"
    rules = [
        {"name": "Neurotoxicity", "events": {"terms": [term]}, "scope": "dose", "at_least": 1, "then": "no_escalation"},
        {"name": "Exposure", "measure": "AUC", "above": 1234567.5},
    ]
    ok(held.set("procedures", {"procedures": {"stopping_rules": rules}, "reason": "As in the protocol."}))
    ok(held.event(ID(4), term=term, grade=4, serious=True, onset="2026-01-05"))
    blinded = api.trial(example("bqd") | LONG_DOSES, trial_id="BLINDED")
    for trial in (enrolling, blinded):
        ok(trial.enroll(ID(1), started_at="2026-01-05T09:30:00Z"))
        ok(trial.enroll(ID(2)))
        ok(trial.reserve(ID(3)))
    scenario = {"toxicity": [0.05, 0.15, 0.3, 0.5]}
    study = {"designs": [{"name": "BOIN", "design": BOIN | LONG_DOSES}], "scenarios": [scenario], "trials": 20}
    finished(api, submit(api, study, "/v1/studies"))
    finished(api, submit(api, {"design": BOIN | LONG_DOSES, "scenarios": [scenario], "trials": 20}))


def crawl_as_each_role(database_url):
    with serving(database_url, simulation_processes=1) as api:
        set_the_scene(api)
    with serving(database_url) as api:  # it runs no jobs, so pressing Run costs nothing
        crawlers, pressed = [_Crawler(api, name) for name in READERS], set()
        for crawler in crawlers:  # all look before any presses, and so find the trials as they were set
            crawler.follow_links("get", "/", {})
        for crawler in crawlers:
            crawler.press_buttons(pressed)
    return [page for crawler in crawlers for page in crawler.seen]


def route_of(address):
    path = httpx.URL(address).path
    return next((route.path for route in ROUTES if route.path_regex.match(path)), None)


class _Crawler:
    """It opens each address with one query of each kind, and sends each form as the latest page drew it."""

    def __init__(self, api, reader):
        self.reader, self.client = reader, api.client
        self.cookie = Browser(api.as_role(**READERS[reader])).cookie
        self.seen, self.known, self.buttons = [], set(), {}

    def press_buttons(self, pressed):
        """A button is pressed by the first reader who has it."""
        while kind := next((each for each in reversed(self.buttons) if each not in pressed), None):
            pressed.add(kind)
            self.follow_links(*self.buttons[kind])

    def follow_links(self, method, address, fields):
        if (page := self._open(method, address, fields)) is None:
            return
        parsed = Page(page.html)
        for verb, action, inputs, button in parsed.forms:
            if not re.search("sign-out|revoke|delete", target := urljoin(page.address, action)):
                self.buttons[route_of(target), *button.items(), "file" in inputs] = (verb, target, inputs | button)
        for link in (urljoin(page.address, each).partition("#")[0] for each in parsed.links if each[:1] != "#"):
            kind = (httpx.URL(link).path, *sorted(httpx.URL(link).params))
            if link.startswith("/") and route_of(link) and kind not in self.known:
                self.known.add(kind)
                self.follow_links("get", link, {})

    def _open(self, method, address, fields):
        sent = {"params": fields or None} if method == "get" else {"data": fields}
        if "file" in fields:
            sent = {"data": {"csrf": fields["csrf"]}, "files": {"file": ("log.csv", LOG)}}
        reply = self.client.request(method, address, headers={"Cookie": self.cookie}, **sent)
        if reply.is_redirect:
            return self._open("get", reply.headers["location"], {})
        if reply.is_success and "text/html" not in reply.headers["content-type"]:
            return None  # a download
        self.seen.append(Seen(self.reader, method, reply.url.raw_path.decode(), reply.status_code, reply.text))
        return self.seen[-1]
