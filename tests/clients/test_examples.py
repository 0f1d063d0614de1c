"""What a newcomer is given to run, run as it is written."""

import json
import re
import runpy
from pathlib import Path

import pytest

from tests.support.cases import cases
from tests.support.programs import output_of, require

ROOT = Path(__file__).parents[2]


def blocks(page, language):
    return re.findall(rf"(?s)```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"))


def test_the_readmes_example_prints_the_decision_alone(server):
    require("curl")
    (script,) = [each for each in blocks("README.md", "sh") if "curl" in each]
    script = script.replace("http://127.0.0.1:8000", str(server.client.base_url))
    assert [output_of("bash", "-c", script, cwd=ROOT, TRIALHELM_TOKEN=server.token)] == blocks("README.md", "text")
    assert '"detail":' in output_of("bash", "-c", script, cwd=ROOT, TRIALHELM_TOKEN="mistyped")


def test_the_api_pages_four_calls_get_the_replies_shown(server):
    require("curl")
    (helper,) = re.findall(r"(?s)api\(\) \{.*?echo; \}", "".join(blocks("README.md", "sh")))
    calls = [each for each in blocks("docs/api.md", "sh") if each.startswith("api ")]
    script = "\n".join([helper, *calls, "api POST /trials/T1/enrollments '{}'"])
    script = script.replace("http://127.0.0.1:8000", str(server.client.base_url))
    *replies, refusal = map(json.loads, output_of("bash", "-c", script, TRIALHELM_TOKEN=server.token).splitlines())
    refusal["errors"] = [{name: each[name] for name in ("field", "message")} for each in refusal["errors"]]
    for shown, reply in zip(blocks("docs/api.md", "json"), [*replies, refusal], strict=True):
        assert json.loads(shown).items() <= reply.items()


@pytest.mark.slow
def test_the_r_script_runs_a_trial_to_its_end(server):
    require("Rscript")
    settings = {"TRIALHELM_URL": str(server.client.base_url), "TRIALHELM_TOKEN": server.token}
    printed = output_of("Rscript", ROOT / "examples/run_trial.R", **settings)
    (listed,) = server.every("/v1/trials")
    trial = server.existing(listed["trial_id"])
    assert (trial.decision["status"], len(trial.every("/patients"))) == ("completed", 30)
    assert trial.decision["summary"] in printed
    for arm in trial.decision["arms"]:
        assert re.search(rf"{arm['label']} +{arm['patients']} +{arm['toxicities']}\n", printed)


def test_the_replay_example_expects_what_was_published():
    example = runpy.run_path(ROOT / "examples/test_replay.py")
    published = {each["id"]: each for each in cases("standard")}["boin-8"]
    assert published["request"] == {"design": example["DESIGN"], "history": example["HISTORY"]}
    assert published["expect"]["next_dose.arm"] == example["NEXT_ARM"]
