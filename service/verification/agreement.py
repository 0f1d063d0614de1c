"""Whether a decision that was computed again agrees with the stored one."""

import json

from decision_engines import Decision
from models.tables import DecisionRow

# Another processor may round differently. What was stored is held exactly, by its hash.
_TOLERANCE = 0.002
_SUBSTANCE = {
    "status",
    "next_dose",
    "slots",
    "next_track",
    "waiting_for",
    "do_not_dose",
    "reserved",
    "held_for",
    "held_by",
    "flagged_by_arm",
    "opens_at",
    "proposal",
    "arms",
    "estimates",
    "conclusion",
    "stopping_rules",
}


def agrees(stored: DecisionRow, again: Decision) -> bool:
    """Compare codes and values, and never a sentence. A label counts only where it is all that names a dose."""
    then = {
        name: value
        for name, value in json.loads(stored.document, object_hook=_drop_wording).items()
        if name in _SUBSTANCE
    }
    then.setdefault("do_not_dose", [])
    return is_close(then, again.model_dump(mode="json", include=_SUBSTANCE))


def _drop_wording(fields: dict[str, object]) -> dict[str, object]:
    wording = ("message",) if fields.get("amount", 0) is None else ("message", "label")
    return {name: value for name, value in fields.items() if name not in wording}


def is_close(stored: object, again: object) -> bool:
    """A later version may report more, but must agree on all that was stored."""
    if isinstance(stored, dict) and isinstance(again, dict):
        return all(key in again and is_close(value, again[key]) for key, value in stored.items())
    if isinstance(stored, list) and isinstance(again, list):
        return len(stored) == len(again) and all(map(is_close, stored, again))
    if isinstance(stored, float) and isinstance(again, float):
        return abs(stored - again) <= _TOLERANCE * max(1, abs(stored))
    return stored == again
