"""Whatever a release offered is still offered."""

import json
import re
from copy import deepcopy

import pytest

from service import __version__
from tests.releases.comparison import losses
from tests.releases.surface import SURFACES, as_text, surface

RELEASES = sorted(each.stem for each in SURFACES.glob("*.json"))
GONE = object()
# Each of these breaks was made on purpose, and the changelog says why.
DELIBERATE = [
    # The server never applied this default. Generated clients did, and so put excluded patients back.
    r"PATCH /v1/trials/{trial}/patients/{patient} body application/json > evaluable: default was True, and is None",
    # A field that is left out now keeps its value.
    r"PUT /v1/trials/{trial}/patients/{patient} body application/json > \w+: default was .+, and is None",
    r"PUT /v1/trials/{trial}/procedures body application/json > procedures( > \w+)+: default was .+, and is None",
    r"PUT /v1/trials/{trial}/(mapping|redcap) body application/json( > \w+)+: default was .+, and is None",
    # A monitor is now blinded by default, so the default depends on the role.
    r"POST /v1/(people|tokens) body application/json > blinded: default was False, and is None",
    r"trialhelm token create > --blinded: default was False, and is None",
]


def recorded(release):
    return json.loads((SURFACES / f"{release}.json").read_text())


def test_this_release_has_its_surface_recorded():
    assert __version__ in RELEASES, "Run: python -m tests.releases.record"


@pytest.fixture(scope="module")
def present():
    return json.loads(as_text(surface()))


@pytest.mark.parametrize("release", RELEASES)
def test_nothing_released_is_removed_or_narrowed(release, present):
    lost = [each for each in losses(recorded(release), present) if not re.fullmatch("|".join(DELIBERATE), each)]
    assert not lost, "\n".join(lost)


@pytest.fixture(scope="module")
def first():
    return recorded("0.1.0")


def edited(found, path, value):
    """A copy with one value set or removed. The path's steps are between bars."""
    copy = place = deepcopy(found)
    *steps, last = path.split("|")
    for step in steps:
        place = place[int(step) if isinstance(place, list) else step]
    last = int(last) if isinstance(place, list) else last
    if value is GONE:
        del place[last]
    else:
        place[last] = value
    return copy


@pytest.mark.parametrize(
    ("path", "value", "loss"),
    [
        ("takes|POST /v1/evaluate", GONE, "POST /v1/evaluate: gone"),
        ("takes|GET /v1/trials|properties|query limit", GONE, "query limit: gone"),
        ("takes|GET /v1/trials|properties|query limit|maximum", 5, "query limit: maximum was"),
        ("takes|GET /v1/trials|required", ["token", "query limit"], "query limit: now required"),
        ("takes|GET /healthz|required", ["token"], "token: now required"),
        ("schemas|NewTrial|properties|title", GONE, "POST /v1/trials body application/json > title: gone"),
        ("schemas|NewTrial|properties|design|oneOf|0", GONE, "design[efftox]: no longer allows object"),
        ("schemas|NewToken|required", ["name", "role", "site"], "site: now required"),
        ("schemas|NewToken|properties|name|pattern", "^a", "name: pattern was"),
        ("schemas|NewToken|properties|name|type", "integer", "name: no longer allows string"),
        ("schemas|NewToken|properties|role|enum", ["admin"], "role: no longer allows 'monitor'"),
        ("schemas|NewToken|properties|trials|anyOf|1", GONE, "trials: no longer allows null"),
        ("schemas|Decision|properties|summary", GONE, "summary: gone"),
        ("schemas|Problem|properties|code", GONE, "reply 4XX application/problem+json > code: gone"),
        ("gives|page GET /docs", GONE, "/docs: gone"),
        ("takes|trialhelm token revoke", GONE, "revoke: gone"),
        ("takes|trialhelm serve|properties|--workers", GONE, "--workers: gone"),
        ("takes|trialhelm serve|properties|--port|default", 80, "--port: default was 8000, and is 80"),
        ("takes|trialhelm simulate|properties|--format|enum", ["table"], "no longer allows 'csv'"),
        ("takes|trialhelm verify|required", ["argument 1"], "argument 1: now required"),
        ("takes|settings|properties|TRIALHELM_LOG_LEVEL", GONE, "TRIALHELM_LOG_LEVEL: gone"),
        ("gives|decision_engines.evaluate", GONE, "evaluate: gone"),
    ],
)
@pytest.mark.slow
def test_a_removal_or_a_narrowing_is_caught(first, path, value, loss):
    assert loss in "\n".join(losses(first, edited(first, path, value)))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("takes|GET /v2/trials", {"required": ["token"]}),
        ("takes|GET /v1/trials|properties|query site", {"type": "string"}),
        ("takes|GET /v1/trials|properties|query limit|maximum", 10**9),
        ("schemas|NewToken|properties|site", {"type": "string"}),
        ("schemas|NewToken|properties|role|enum", GONE),
        ("schemas|NewToken|required", []),
        ("schemas|Problem|required", ["site"]),
        ("takes|trialhelm serve|properties|--quiet", {"type": "boolean"}),
        ("takes|trialhelm simulate|properties|--format|enum", ["xml", "table", "csv", "json"]),
    ],
)
def test_an_addition_or_a_widening_passes(first, path, value):
    assert losses(first, edited(first, path, value)) == []


def test_a_schema_may_be_renamed(first):
    renamed = json.loads(json.dumps(first).replace('"Decision"', '"Verdict"'))
    assert "Decision" not in renamed["schemas"]
    assert losses(first, renamed) == []
