"""How a unit runs a trial, whatever its design."""

from typing import Annotated, Literal

from pydantic import Field, PlainSerializer

from decision_engines.trial import wording
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, RefusedError, show
from decision_engines.trial.fields import Count, Document, Flag, Name

_AS_TYPED = PlainSerializer(lambda number: number if number % 1 else int(number), return_type=int | float)
_Hours = Annotated[float, Field(strict=True, ge=0, le=8760), _AS_TYPED]
_Days = Annotated[float, Field(strict=True, gt=0, le=3650), _AS_TYPED]


class Sentinel(Document):
    """At a dose that nobody has received, the first patients go ahead of the rest."""

    patients: Count = 1
    hours: _Hours
    """How long the rest wait after the last sentinel's start."""
    gap_hours: _Hours = 0.0
    """How long each of the rest of that cohort then waits after the one before."""
    needs_approval: Flag = False
    """The rest also wait for an approval, given after the sentinels were dosed."""


class Procedures(Document):
    review: Literal["never", "every_cohort", "on_caution"] = "never"
    """When enrollment waits for an approval. Both settings hold it for a caution that no approval has seen."""
    sentinel: Sentinel | None = None
    observation_days: _Days | None = None
    """In a design with no toxicity window: "no toxicity" stays pending until this long after started_at."""
    reservation_days: _Days = 14.0
    """How long a reservation lasts."""
    sites: Annotated[dict[Name, Literal["open", "closed"]], Field(min_length=1, max_length=1000)] | None = None
    """If given, an enrollment needs an open one. A closed site still reports outcomes."""

    @property
    def has_approvals(self) -> bool:
        return self.review != "never" or bool(self.sentinel and self.sentinel.needs_approval)

    def check(self, design: Design) -> None:
        if self.observation_days and design.window_days:
            problem = "the design's toxicity_window_days already does this; remove one of them."
            raise InvalidInputError("procedures.observation_days", problem)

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
