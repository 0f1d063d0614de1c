"""The lists of codes, held to the source and to the manual."""

import re

import pytest

from decision_engines import ENGINES, FollowedPatient
from service.api.codes import meanings
from tests.support.cases import cases
from tests.support.designs import decide
from tests.support.emitted_codes import ROOT, codes_in, emitted
from tests.support.server import ok

# Only the console meets these, and it shows a message and no code.
CONSOLE = ("service/console/", "service/access/sign_on/", "service/access/sessions.py", "service/jobs/drafts.py")
SIGNING_IN = {"no_grant", "other_subject", "signed_out"}
# A job that fails keeps the message alone.
IN_A_JOB = {"dask_unavailable", "target_out_of_reach"}
FIX = "Bring service/api/codes.md up to date, then run: make openapi"


@pytest.fixture(scope="module")
def found():
    return [each for each in emitted() if not each.path.startswith(CONSOLE) and each.code not in SIGNING_IN | IN_A_JOB]


def test_the_errors_listed_are_those_in_the_source(found):
    assert {each.code for each in found if each.is_error} == set(meanings("Errors")), FIX


def test_the_reasons_and_warnings_listed_are_those_in_the_source(found):
    assert {each.code for each in found if not each.is_error} == {*meanings("Reasons"), *meanings("Warnings")}, FIX
    assert {each.code for each in found if each.by == "caution"} <= set(meanings("Warnings")), FIX


def test_each_code_is_listed_under_the_field_that_carries_it():
    """The source gives reasons and warnings one form, so only a decision shows which is which."""
    requests = [{"design": each.about.example, "history": each.about.example_history} for each in ENGINES.values()]
    reasons, warnings = set(meanings("Reasons")), set(meanings("Warnings"))
    for request in [*requests, *(each["request"] for each in cases("published_trials", "seamless", "maxed"))]:
        data = request.get("history") or [FollowedPatient(**patient) for patient in request.get("patients", ())]
        decision = decide(request["design"], data)
        assert {each["code"] for each in decision["reasons"]} <= reasons
        assert {each["code"] for each in decision["warnings"]} <= warnings


def test_a_code_that_cannot_be_traced_is_not_passed_over():
    with pytest.raises(AssertionError, match=r"new\.py:2: cannot tell"):
        codes_in({"new.py": "def why(rule):\n    return Reason(code=rule.name)"})


def test_the_manual_explains_no_warning_that_is_not_listed():
    pages = "\n".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").rglob("*.md"))
    tables = re.findall(r"(?m)^\| (?:Caution|Warning|Code) \|.*\n((?:\|.*\n)+)", pages)
    explained = {code for table in tables for code in re.findall(r"(?m)^\| `(\w+)`", table)}
    assert "dose_skipped" in explained
    assert explained <= set(meanings("Warnings"))


@pytest.mark.only_on("sqlite")
def test_the_document_gives_each_meaning_and_closes_no_list(api):
    schemas = ok(api.get("/openapi.json"))["components"]["schemas"]
    for name in ("Error", "Reason", "Warning"):
        schema, listed = schemas[f"{name}Code"], meanings(f"{name}s")
        assert schema.keys() == {"type", "description", "x-extensible-enum"}
        assert schema["x-extensible-enum"] == list(listed)
        assert all(f"`{code}`: {meaning}" in schema["description"] for code, meaning in listed.items())
