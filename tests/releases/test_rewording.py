"""A trial that an earlier release stored still verifies after a sentence is reworded."""

import gzip

import pytest

from decision_engines.conduct.cautions import notes
from tests.releases.record_deviation import FILE
from tests.releases.test_releases import load
from tests.support.server import ok, serving
from tests.support.tampering import tamper


@pytest.fixture
def reworded_trial(tmp_path, monkeypatch):
    """BOIN under 0.1.0: after 1NNN 2NNN arm 2 was closed, arm 3 was offered, and P7 received arm 4."""
    url = f"sqlite:///{tmp_path / 'trials.db'}"
    load(url, gzip.decompress(FILE.read_bytes()).decode())
    monkeypatch.setattr(notes, "listing", lambda ids: f"Against advice, {' and '.join(ids)}")
    with serving(url) as api:
        yield api.existing("deviation")


def find_deviation(decision):
    (deviation,) = [warning for warning in decision["warnings"] if warning["code"] == "protocol_deviation"]
    return deviation


def test_a_deviation_stored_by_the_first_release_verifies_when_it_is_reworded(reworded_trial):
    ok(reworded_trial.patch("P7", toxicity=False))
    decisions = reworded_trial.every("/decisions")
    stored = [decision for decision in decisions if decision["software_version"] == "0.1.0"][-1]
    assert find_deviation(stored)["message"].startswith("P7 received")
    assert find_deviation(decisions[-1])["message"].startswith("Against advice, P7 received")

    result = reworded_trial.verification
    assert (result["valid"], result["problem"]) == (True, None)
    assert result["earlier_rules"] == [stored["number"] - 1]  # the present rules would not have offered arm 3


def test_a_deviation_that_is_erased_in_the_database_is_still_found(reworded_trial):
    tamper(reworded_trial.api, "UPDATE patients SET offered_arms = '[4]' WHERE patient_id = 'P7'")
    result = reworded_trial.verification
    assert (result["valid"], result["problem"]) == (False, "The audit trail does not agree with the stored patients.")
