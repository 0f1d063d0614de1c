"""Values that a stored design has written out from its other fields, and what an amendment must do with them.

BOIN with a target of 0.3 is stored with `low_toxicity` 0.18. An amendment that copies the stored design and changes
only the target would go on using the boundaries of the old one. Designs are plain JSON here, since such a copy may not
be a valid design until its derived values have been replaced.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_jsonable_python

from decision_engines.trial.design import Derived, Design
from decision_engines.trial.errors import InvalidInputError, as_one
from decision_engines.trial.fields import validated
from decision_engines.trial.wording import listing

Fields = Mapping[str, Any]


@dataclass(frozen=True)
class Submission:
    """One version of a trial's design, as it was sent and as it was stored."""

    sent: Fields
    stored: Fields


@dataclass(frozen=True)
class DerivedValues:
    design: Design
    """The one in force."""
    submissions: Sequence[Submission]
    """The latest first. Only they say what a prior or a skeleton was solved from."""

    def follow_sources(self, amended: Fields) -> dict[str, Any]:
        """Return the amended design, asking afresh for each derived value that it repeats from a changed source."""
        followed = dict(amended)
        for _, _, request in self._find_repeated(amended):
            followed |= request
        return followed

    def refuse_stale(self, amended: Design) -> None:
        """Raise if the amendment repeats a derived value that its sources no longer give."""
        sent = amended.model_dump(mode="json")
        if amended.kind != self.design.kind or not (repeated := list(self._find_repeated(sent))):
            return
        afresh = self._resolve(self.follow_sources(sent))
        faults = [
            _describe_stale(derived, changed)
            for derived, changed, _ in repeated
            if not _are_equal(afresh.get(derived.field), sent[derived.field])
        ]
        if faults:
            raise as_one(faults)

    def _find_repeated(self, amended: Fields) -> Iterator[tuple[Derived, list[str], Fields]]:
        """Yield each such value, with the sources that changed and the fields that ask for it afresh."""
        optional = {name: field for name, field in type(self.design).model_fields.items() if not field.is_required()}
        defaults = {name: to_jsonable_python(field.default) for name, field in optional.items()}
        in_force, amended = defaults | self.design.model_dump(mode="json"), {**defaults, **amended}
        for derived in self.design.list_derived():
            value = in_force[derived.field]
            by_labels = ["dose_labels"] if "doses" in derived.sources and not self.design.doses else []
            changed = [name for name in (*derived.sources, *by_labels) if amended.get(name) != in_force.get(name)]
            if value is None or not changed or not _are_equal(amended.get(derived.field), value):
                continue
            if request := self._find_request(derived, in_force):
                # New guesses in the amendment take the place of the old ones.
                yield derived, changed, request | {name: amended[name] for name in changed if name in request}

    def _find_request(self, derived: Derived, in_force: Fields) -> dict[str, Any] | None:
        """Return the fields that ask for this value to be worked out, or None if it is the user's own."""
        field, guesses = derived.field, derived.solved_from
        if guesses is None:
            default = self._resolve({**in_force, field: None}).get(field)
            return {field: None} if _are_equal(default, in_force[field]) else None
        for version in self.submissions:
            was_solved = version.sent.get(guesses) != version.stored.get(guesses)
            if was_solved and _are_equal(version.stored[field], in_force[field]):
                return {field: None} | {guesses: version.sent[guesses]}
        return None

    def _resolve(self, fields: Fields) -> Fields:
        """Return the design as it would be stored, or nothing if it is not valid."""
        try:
            return validated(type(self.design), fields).resolved().model_dump(mode="json")
        except InvalidInputError:
            return {}


def _describe_stale(derived: Derived, changed: list[str]) -> InvalidInputError:
    problem = (
        f"this repeats the value that was worked out from the old {listing(changed)}, which the amendment changes. "
        f"To have it worked out again, {derived.how_to_ask}. Otherwise give a different value of your own."
    )
    return InvalidInputError(f"design.{derived.field}", problem)


def _are_equal(one: object, other: object) -> bool:
    """Compare to ten digits, since a client may drop the last few when it copies a design."""

    def shorten(number: str) -> float:
        return float(f"{float(number):.10g}")

    return bool(json.loads(json.dumps(one), parse_float=shorten) == json.loads(json.dumps(other), parse_float=shorten))
