"""The manual's walk through one cohort, run as it is written."""

import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]


@pytest.mark.only_on("sqlite")
@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("bash")), reason="It needs curl and bash.")
def test_the_walk_through_one_cohort(api):
    page = (ROOT / "docs/procedures.md").read_text(encoding="utf-8")
    (helper,) = re.findall(r"(?s)api\(\) \{.*?echo; \}", (ROOT / "README.md").read_text(encoding="utf-8"))
    script = "\n".join(
        [helper.replace("http://127.0.0.1:8000", str(api.client.base_url)), *re.findall(r"(?s)```sh\n(.*?)```", page)]
    )
    environment = os.environ | {"TRIALHELM_TOKEN": api.token, "no_proxy": "*"}
    output = subprocess.run(["bash", "-c", script], env=environment, capture_output=True, text=True, check=True).stdout
    replies = [json.loads(line) for line in output.splitlines()]
    assert [each["detail"] for each in replies if "detail" in each] == []
    first, last = map(json.loads, re.findall(r"(?s)```json\n(.*?)```", page))
    assert (replies[1]["held_for"], replies[1]["number"]) == (first["held_for"], first["number"])
    assert replies[-2]["decision"]["proposal"]["next_dose"]["label"] == "20 mg"
    assert last.items() <= replies[-1].items()
