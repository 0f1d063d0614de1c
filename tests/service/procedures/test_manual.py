"""The manual's walks through a cohort, a hold and a wrong dose, run as they are written."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]

needs_a_shell = pytest.mark.skipif(
    not (shutil.which("curl") and shutil.which("bash")), reason="It needs curl and bash."
)


def run_page(path, api):
    """Return the replies that the page's commands print, and those that it shows."""
    page = (ROOT / path).read_text(encoding="utf-8")
    (helper,) = re.findall(r"(?s)api\(\) \{.*?echo; \}", (ROOT / "README.md").read_text(encoding="utf-8"))
    script = "\n".join(
        [helper.replace("http://127.0.0.1:8000", str(api.client.base_url)), *re.findall(r"(?s)```sh\n(.*?)```", page)]
    )
    environment = os.environ | {"TRIALHELM_TOKEN": api.token, "no_proxy": "*"}
    output = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True, check=True).stdout
    shown = re.findall(r"(?s)```json\n(.*?)```", page)
    return list(map(json.loads, output.splitlines())), list(map(json.loads, shown))


def cut_like(reply, shown):
    return {name: cut_like(reply[name], shown[name]) for name in shown} if isinstance(shown, dict) else reply


@pytest.mark.only_on("sqlite")
@needs_a_shell
def test_the_walk_through_one_cohort(api):
    replies, (first, last, _staggering) = run_page("docs/procedures.md", api)
    assert [each["detail"] for each in replies if "detail" in each] == []
    assert (replies[1]["held_for"], replies[1]["number"]) == (first["held_for"], first["number"])
    assert replies[-2]["decision"]["proposal"]["next_dose"]["label"] == "20 mg"
    assert last.items() <= replies[-1].items()


@pytest.mark.only_on("sqlite")
@needs_a_shell
def test_the_examples_of_a_hold_and_a_wrong_dose_get_the_replies_shown(api):
    replies, shown = run_page("docs/safety.md", api.as_role("statistician"))
    assert [cut_like(reply, part) for reply, part in zip(replies, shown, strict=True)] == shown
