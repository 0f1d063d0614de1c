"""kill -9 in the middle of writes. `make soak` does it 50 times on each database."""

import os
import random
import time

import pytest

from tests.faults.writers import under_load
from tests.support import databases
from tests.support.command import verified
from tests.support.server import serving_process

pytestmark = pytest.mark.slow

KILLS = int(os.environ.get("TRIALHELM_TEST_KILLS", "3"))


def test_every_acknowledged_write_survives_and_none_is_half_there(backend, tmp_path):
    moments, writers, acknowledged, in_doubt = random.Random(KILLS), [], 0, 0
    with databases.temporary(backend, tmp_path, durable=True) as url:
        for kills_left in range(KILLS, -1, -1):
            with serving_process(url, tmp_path) as api:
                for writer in writers:
                    in_doubt += writer.check(api) - len(writer.replies)
                    acknowledged += len(writer.replies)
                    verified(url, writer.trial.id)
                if kills_left:
                    with under_load(api) as writers:
                        time.sleep(moments.uniform(0, 0.5))
                        api.process.kill()
        assert verified(url).count("ok  ") == 1 + 4 * KILLS
    print(f"\n{backend}: {KILLS} kills, {acknowledged} acknowledged writes, {in_doubt} more stored but unanswered")
