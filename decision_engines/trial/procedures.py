"""How a unit runs a trial, whatever its design."""

from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainSerializer, model_validator

from decision_engines.trial import wording
from decision_engines.trial.balance import is_absent
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, RefusedError, show
from decision_engines.trial.fields import MAX_DOSES, Arm, Changes, Count, Document, Flag, Name, validated
from decision_engines.trial.stopping_rules import CountRule, EventFilter, MeasureRule, StoppingRules

_AS_TYPED = PlainSerializer(lambda number: number if number % 1 else int(number), return_type=int | float)
_Hours = Annotated[float, Field(strict=True, ge=0, le=8760), _AS_TYPED]
_Days = Annotated[float, Field(strict=True, gt=0, le=3650), _AS_TYPED]
_Review = Literal["never", "every_cohort", "on_caution"]
_GapApplies = Literal["first_cohort", "dose", "trial", "after_toxicity"]
_CountedFrom = Literal["first_dose", "last_dose"]
_Arms = Annotated[tuple[Arm, ...], Field(min_length=1, max_length=MAX_DOSES)]
_Sites = Annotated[dict[Name, Literal["open", "closed"]], Field(min_length=1, max_length=1000)]


class Sentinel(Document):
    """At a dose that nobody has received, the first patients go ahead of the rest."""

    patients: Count = 1
    hours: _Hours
    """How long the rest wait after the last sentinel's dose."""
    gap_hours: _Hours = 0.0
    """How long each of the rest then waits after the one before."""
    gap_applies: _GapApplies = Field(default="first_cohort", exclude_if=lambda where: where == "first_cohort")
    """Where the gap holds: in a dose's first cohort, on each dose, in the whole trial, or on a dose after a DLT."""
    counted_from: _CountedFrom = Field(default="first_dose", exclude_if=lambda dose: dose == "first_dose")
    """Both waits run from a patient's started_at, or from their last_dose_at."""
    arms: _Arms | None = Field(default=None, exclude_if=is_absent)
    """The doses that have sentinels. By default, all do."""
    needs_approval: Flag = False
    """The rest also wait for an approval, given after the sentinels were dosed."""

    @model_validator(mode="after")
    def _gap_has_a_length(self) -> Self:
        if self.gap_applies != "first_cohort" and not self.gap_hours:
            raise InvalidInputError("gap_hours", f"gap_applies is {self.gap_applies}, so give the gap's length.")
        return self

    @property
    def first_cohort_gap_hours(self) -> float:
        return self.gap_hours if self.gap_applies == "first_cohort" else 0

    @property
    def lasting_gap_hours(self) -> float:
        return 0 if self.gap_applies == "first_cohort" else self.gap_hours

    def covers(self, arm: int) -> bool:
        return self.arms is None or arm in self.arms


class Procedures(Document):
    review: _Review = "never"
    """When enrollment waits for an approval. Both settings hold it for a caution that no approval has seen."""
    sentinel: Sentinel | None = None
    observation_days: _Days | None = None
    """In a design with no toxicity window: "no toxicity" stays pending until this long after started_at."""
    reservation_days: _Days = 14.0
    """How long a reservation lasts."""
    sites: _Sites | None = None
    """If given, an enrollment needs an open one. A closed site still reports outcomes."""
    stopping_rules: StoppingRules = Field(default=(), exclude_if=not_)
    """The protocol's own rules, beside the design's."""

    @property
    def measures(self) -> list[str]:
        """The names of the measures that a patient may have."""
        return list(dict.fromkeys(rule.measure for rule in self.stopping_rules if isinstance(rule, MeasureRule)))

    @property
    def terms(self) -> list[str]:
        """The terms of adverse events that any rule lists."""
        filters = [rule.events for rule in self.stopping_rules if isinstance(rule, CountRule)]
        return list(
            dict.fromkeys(term for each in filters if isinstance(each, EventFilter) for term in each.terms or ())
        )

    @property
    def has_approvals(self) -> bool:
        return self.review != "never" or bool(self.sentinel and self.sentinel.needs_approval)

    @property
    def counts_from_last_dose(self) -> bool:
        return self.sentinel is not None and self.sentinel.counted_from == "last_dose"

    def check(self, design: Design) -> None:
        for arm in (self.sentinel.arms if self.sentinel else None) or ():
            design.check_arm(arm, "procedures.sentinel.arms")
        if self.observation_days and design.window_days:
            problem = "the design's toxicity_window_days already does this; remove one of them."
            raise InvalidInputError("procedures.observation_days", problem)

    def check_measure(self, name: str) -> None:
        """A misspelt name would hide a value from its rule."""
        if name not in self.measures:
            fix = f"use {' or '.join(self.measures)}" if self.measures else "add a stopping rule on it first"
            raise InvalidInputError("measures", f"no stopping rule names {show(name)}; {fix}.")

    def check_site(self, site: str | None) -> None:
        if self.sites is None:
            return
        if site not in self.sites:
            given = "this trial needs one" if site is None else f"this trial has no site {show(site)}"
            raise InvalidInputError("site", f"{given}; its sites are {wording.listing(list(self.sites))}.")
        if self.sites[site] == "closed":
            raise RefusedError(
                "site_closed", f"The site {show(site)} is closed to enrollment. It still reports outcomes."
            )


class SentinelChanges(Changes):
    patients: Count | None = None
    hours: _Hours | None = None
    gap_hours: _Hours | None = None
    gap_applies: _GapApplies | None = None
    counted_from: _CountedFrom | None = None
    arms: _Arms | None = None
    needs_approval: Flag | None = None


class ProcedureChanges(Changes):
    """A field that is left out stays as it is, and so does one of the sentinel's. Null puts it back to its default."""

    review: _Review | None = None
    sentinel: SentinelChanges | None = None
    observation_days: _Days | None = None
    reservation_days: _Days | None = None
    sites: _Sites | None = None
    """The whole list."""
    stopping_rules: StoppingRules | None = None
    """The whole list."""

    def apply_to(self, procedures: Procedures) -> Procedures:
        merged = _merge(procedures.model_dump(), self)
        if self.sentinel:
            merged["sentinel"] = _merge(procedures.sentinel.model_dump() if procedures.sentinel else {}, self.sentinel)
        try:
            return validated(Procedures, merged)
        except InvalidInputError as error:
            raise error.within("procedures") from None


def _merge(fields: dict[str, Any], changes: Changes) -> dict[str, Any]:
    merged = fields | changes.model_dump(exclude_unset=True)
    return {name: value for name, value in merged.items() if value is not None}
