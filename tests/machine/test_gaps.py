"""The state machine in a unit that staggers its patients, and that its oracle notices when the gap is not kept."""

import pytest

from tests.machine import gap_oracle, machine, sizes
from tests.support.variants import VARIANTS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("variant", ["three_plus_three", "boin-backfill-lowest", "seamless-short", "maxed-bit"])
def test_no_sequence_of_events_breaks_the_gap(database, variant):
    machine.run_trial(database, variant, sizes.SEED, sizes.SHORT_STEPS, in_a_unit=True, is_staggered=True)


@pytest.mark.parametrize(
    ("rule", "removed"),
    [
        ("gaps.limit_slots", lambda state, opening, waiting: opening.slots),
        ("gaps.find_unreleased", lambda state, waiting: {}),
        ("waits.counts_from_last_dose", lambda state: False),
    ],
)
def test_the_oracle_objects_when_part_of_the_gap_is_removed(database, monkeypatch, rule, removed):
    sentinel = {
        "patients": 1,
        "hours": 0,
        "gap_hours": 48,
        "gap_applies": "after_toxicity",
        "counted_from": "last_dose",
    }
    requests = [
        ("create", {"design": VARIANTS["boin"] | {"cohort_size": 4}, "blinded": False, "seed": 0}),
        ("set_procedures", {"review": "never", "sentinel": sentinel | {"arms": [5]}}),
        *(("enroll", {"patient_id": name}) for name in ("P1", "P2")),
        ("record", {"patient_id": "P1", "started_at": "2030-01-01T09:00:00Z", "toxicity": True}),
        ("wait", {"days": 3}),
    ]
    machine.replay(database, requests, oracle_only=True)
    monkeypatch.setattr(f"decision_engines.conduct.{rule}", removed)
    with pytest.raises(AssertionError) as objection:
        machine.replay(database, requests, oracle_only=True)
    assert str(objection.traceback[-1].path) == gap_oracle.__file__
