"""Other programs that a test runs."""

import os
import shutil
import subprocess

import pytest


def require(program):
    if shutil.which(program) is None:
        notice = f"{program} was not found. Install it to run this test."
        (pytest.fail if os.environ.get("TRIALHELM_TEST_REQUIRE_CLIENTS") else pytest.skip)(notice)


def output_of(*command, cwd=None, **environment):
    """All that it prints, once it has succeeded."""
    result = subprocess.run(
        command, cwd=cwd, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert result.returncode == 0, result.stdout
    return result.stdout
