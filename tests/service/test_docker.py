"""What can be checked of the image and the compose file with no container engine."""

import builtins
import io
import os
import re
from pathlib import Path

import pytest

from service.jobs.executors import core_count
from service.settings import Settings

ROOT = Path(__file__).parents[2]


def test_compose_passes_every_setting_but_the_database():
    passed = re.findall(r"(?m)^ +TRIALHELM_(\w+): \$\{TRIALHELM_\1:", (ROOT / "docker-compose.yml").read_text())
    assert {name.lower() for name in passed} == Settings.model_fields.keys() - {"database_url"}


def test_the_images_database_is_on_a_volume():
    image = (ROOT / "Dockerfile").read_text()
    database = Path(re.search(r"TRIALHELM_DATABASE_URL=sqlite:///(\S+)", image)[1])
    assert re.findall(r"(?m)^VOLUME (\S+)", image) == [str(database.parent)]


@pytest.mark.parametrize(("quota", "cores"), [("150000 100000", 2), ("50000 100000", 1), ("max 100000", 64)])
def test_simulations_keep_within_a_cpu_quota(monkeypatch, quota, cores):
    """`docker run --cpus 1.5` writes the first of these."""
    file, exists, real_open = "/sys/fs/cgroup/cpu.max", os.path.exists, open
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(os.path, "exists", lambda path: path == file or exists(path))
    monkeypatch.setattr(
        builtins, "open", lambda path, *a, **k: io.StringIO(quota) if path == file else real_open(path, *a, **k)
    )
    assert core_count() == cores
