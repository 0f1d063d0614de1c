"""One row of a table: the counts that it covers, and what the trial then does."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, model_validator

from decision_engines.trial.balance import is_absent
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import MAX_PATIENTS, Count, CountFromZero, Document

Then = Literal["stay", "up", "down", "close", "select", "select_below", "select_above", "stop"]

_Range = tuple[CountFromZero, CountFromZero | None]
_NUMBER, _RANGE = TypeAdapter[int](CountFromZero), TypeAdapter[tuple[int, int | None]](_Range)


def _check_span(given: Any) -> Any:
    # Checked here, or a fault would be reported against both forms.
    if not isinstance(given, list | tuple):
        return _NUMBER.validate_python(given)
    if len(given) != 2:
        raise ValueError(f"got {show(given)}; give a number, or [least, most], where most may be null.")
    least, most = _RANGE.validate_python(given)
    if most is not None and most < least:
        raise ValueError(f"it runs from {least} down to {most}; give the lower number first.")
    return least, most


Span = Annotated[CountFromZero | _Range, BeforeValidator(_check_span)]


def find_ends(span: Span) -> tuple[int, int]:
    least, most = (span, span) if isinstance(span, int) else span
    return least, MAX_PATIENTS if most is None else most


class Row(Document):
    patients: Span
    """A number, or [least, most], where most may be null."""
    events: Span
    """How many of them had a DLT, or a response if steer_by is efficacy. It has the same two forms."""
    then: Then
    otherwise: Literal["stay", "select", "stop"] = Field(default="stay", exclude_if=lambda then: then == "stay")
    """For up and down: what to do if that level is closed, or does not exist. The default is to stay."""
    size: Count | None = Field(default=None, exclude_if=is_absent)
    """How many more to treat if the trial stays. The default is cohort_size."""
    chance: Annotated[float, Field(strict=True, gt=0, le=1)] | None = Field(default=None, exclude_if=is_absent)
    """For up and down: the chance of moving, by a biased coin. Otherwise the trial stays."""

    @model_validator(mode="after")
    def _can_apply(self) -> Self:
        most = find_ends(self.patients)[1]
        if most == 0:
            raise InvalidInputError("patients", "a row is read only once a patient has an outcome; give at least 1.")
        if (least := find_ends(self.events)[0]) > most:
            raise InvalidInputError("events", f"{least} is more than the row's {most} patients; lower it.")
        return self

    @model_validator(mode="after")
    def _options_have_an_effect(self) -> Self:
        for field, is_given in (("otherwise", self.otherwise != "stay"), ("chance", self.chance is not None)):
            if is_given and not self.moves:
                raise InvalidInputError(field, f"it is for up and down, and this row's is {self.then}; remove it.")
        if self.size is not None and not self.may_stay:
            problem = "it is for a row that can stay at its dose, as every move treats cohort_size; remove it."
            raise InvalidInputError("size", problem)
        return self

    @property
    def moves(self) -> bool:
        return self.then in ("up", "down")

    @property
    def may_stay(self) -> bool:
        return self.then == "stay" or (self.moves and (self.otherwise == "stay" or self.chance is not None))
