"""What every design document has: its doses, and the efficacy values that it accepts."""

import unicodedata
from dataclasses import dataclass
from itertools import pairwise
from operator import not_
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from decision_engines.trial.balance import Balance, Factors, is_absent
from decision_engines.trial.decision import Dose
from decision_engines.trial.dose_order import DoseOrder, ladder_of, pairs_of
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import MAX_DOSES, Arm, CountFromZero, Document, Flag, Name, Number, Positive
from decision_engines.trial.grid import Grid, Pair
from decision_engines.trial.wording import write_amount


class Endpoint(Document):
    """The scale on which efficacy is recorded."""

    type: Literal["binary", "ordinal", "bounded", "continuous"]
    min: Number | None = None
    """The lowest possible value of an ordinal or bounded endpoint."""
    max: Number | None = None
    """The highest possible value of an ordinal or bounded endpoint."""
    higher_is_better: Flag = True

    @model_validator(mode="after")
    def _bounds_fit_the_type(self) -> Self:
        has_bounds = self.type in ("ordinal", "bounded")
        for field, bound in (("min", self.min), ("max", self.max)):
            if has_bounds and bound is None:
                raise InvalidInputError(field, f"the {self.type} endpoint needs both min and max; add it.")
            if not has_bounds and bound is not None:
                raise InvalidInputError(field, f"a {self.type} endpoint has no bounds; remove it.")
            if self.type == "ordinal" and bound is not None and bound != round(bound):
                raise InvalidInputError(field, f"got {bound:g}; an ordinal scale ends on whole numbers.")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise InvalidInputError("max", f"got {self.max:g}; it must be above min ({self.min:g}).")
        return self

    @property
    def bounds(self) -> tuple[float, float] | None:
        if self.min is None or self.max is None:
            return (0.0, 1.0) if self.type == "binary" else None
        return self.min, self.max

    def checked(self, value: bool | float | None) -> bool | float | None:
        """The value in its stored form, if it is on this scale. Adding 0.0 turns -0.0, which SQLite loses, into 0.0."""
        if value is None:
            return None
        if self.type == "binary":
            if value in (0, 1):
                return bool(value)
            wanted = "true or false"
        elif self.min is None or self.max is None:
            if not isinstance(value, bool):
                return float(value) + 0.0
            wanted = "a number"
        else:
            on_scale = self.min <= value <= self.max and (self.type == "bounded" or value == round(value))
            if on_scale and not isinstance(value, bool):
                return float(value) + 0.0
            wanted = f"a {'whole ' if self.type == 'ordinal' else ''}number from {self.min:g} to {self.max:g}"
        raise InvalidInputError("efficacy", f"got {show(value)}; send {wanted}, or null while it is pending.")


BINARY = Endpoint(type="binary")
_DASHES = str.maketrans("−–—‐", "----")


def _increasing(doses: tuple[float, ...]) -> tuple[float, ...]:
    for lower, higher in pairwise(doses):
        if higher <= lower:
            disorder = f"{write_amount(higher)} comes after {write_amount(lower)}"
            raise ValueError(f"{disorder}; list each dose once, in increasing order.")
    return doses


Doses = Annotated[tuple[Positive, ...], Field(min_length=1, max_length=MAX_DOSES), AfterValidator(_increasing)]
_DosesIfAny = Annotated[tuple[Positive, ...], Field(max_length=MAX_DOSES), AfterValidator(_increasing)]
DoseKey = float | Pair | str


@dataclass(frozen=True)
class Derived:
    """A field that `Design.resolved` may write out from others."""

    field: str
    sources: tuple[str, ...]
    solved_from: str | None = None
    """The field that takes the guesses which it is solved from. Without one, it is a default."""
    how_to_ask: str = "leave it out"


class Design(Document):
    """A protocol's statistical design. Subclasses fix `kind` and add their parameters."""

    rule_counts_placebo: ClassVar[bool] = False
    """Where cohorts have placebo, the rule that picks the dose reads both arms alike, so no dose shows an arm."""
    usual_review: ClassVar[Literal["never", "every_cohort"]] = "never"
    """The review that a stored trial has, unless it is given another."""
    target_field: ClassVar[str] = "target_toxicity"
    """The field that holds `toxicity_target`."""

    kind: str
    doses: _DosesIfAny = Field(default=(), exclude_if=not_)
    """Amounts from the lowest to the highest. Placebo is not listed. With dose_labels, they may be left out."""
    dose_unit: Name | None = None
    """Such as mg."""
    dose_labels: Annotated[tuple[Name, ...], Field(max_length=MAX_DOSES)] = Field(default=(), exclude_if=not_)
    """A name for each dose, such as its schedule, with any extra doses last. Without amounts, list the lowest first."""

    @model_validator(mode="after")
    def _doses_are_named(self) -> Self:
        if not self.doses and self.amounts:
            raise InvalidInputError("extra_doses", "only amounts can place them among the others; add doses.")
        if not self.dose_keys:
            raise InvalidInputError("doses", "this is required; add it, or name the levels in dose_labels.")
        if self.dose_labels and len(self.dose_labels) != len(self.dose_keys):
            problem = (
                f"got {len(self.dose_labels)}; give {len(self.dose_keys)}, one for each dose and none for placebo."
            )
            raise InvalidInputError("dose_labels", problem)
        taken = set(map(fold_label, [self.dose(0).label, *map(self.name, self.arms)])) if self.dose_labels else set()
        for index, label in enumerate(self.dose_labels):
            if fold_label(label) in taken:
                problem = f"{show(label)} already names another arm, or placebo; make them differ by more than case."
                raise InvalidInputError(f"dose_labels.{index}", problem)
            taken.add(fold_label(label))
        return self

    @property
    def amounts(self) -> tuple[float, ...]:
        """Of arms 1, 2 and so on."""
        return self.doses

    @property
    def grid(self) -> Grid | None:
        """A design of two drugs declares them here. Its arms, their order and their labels follow from that."""
        return None

    @property
    def has_amounts(self) -> bool:
        """One amount is enough to name a dose."""
        return self.grid is None and bool(self.doses)

    @property
    def dose_count(self) -> int:
        return len(self.dose_keys)

    @property
    def dose_keys(self) -> tuple[DoseKey, ...]:
        """What arms 1, 2 and so on are given. It tells a dose from every other, across versions of the design."""
        return grid.pairs if (grid := self.grid) else self.amounts or self.dose_labels

    @property
    def dose_units(self) -> tuple[str | None, ...]:
        """The unit of each drug."""
        return (grid.first.unit, grid.second.unit) if (grid := self.grid) else (self.dose_unit,)

    def key_of(self, arm: int) -> DoseKey:
        return self.dose_keys[arm - 1] if arm else 0.0

    @property
    def has_placebo(self) -> bool:
        return self.has_cohort_placebo

    @property
    def has_cohort_placebo(self) -> bool:
        """Placebo is given within escalation's cohorts, and not as an arm that doses are compared with."""
        return False

    def count_placebo(self, arm: int) -> int:
        """Count the places for placebo in a cohort at this dose."""
        return 0

    def without_placebo(self) -> Self:
        """Return the design as the rule that picks the dose sees it, with no placebo in its cohorts."""
        return self

    @property
    def placebo_name(self) -> str:
        return "placebo"

    @property
    def arms(self) -> range:
        return range(0 if self.has_placebo else 1, len(self.dose_keys) + 1)

    @property
    def dose_arms(self) -> range:
        """The arms but placebo."""
        return range(1, self.arms.stop)

    @property
    def extra_arms(self) -> range:
        extra = len(grid.extra_pairs) if (grid := self.grid) else len(self.amounts) - len(self.doses)
        return range(self.arms.stop - extra, self.arms.stop)

    @property
    def ladder(self) -> DoseOrder:
        """The order of the doses, which may be partial."""
        if grid := self.grid:
            return pairs_of(self.arms, grid.pairs)
        return ladder_of(self.arms, self.amounts or tuple(range(1, self.arms.stop)))

    @property
    def efficacy_scale(self) -> Endpoint:
        return BINARY

    @property
    def window_days(self) -> float | None:
        """How long toxicity is followed, in a design that counts partial follow-up."""
        return None

    @property
    def response_window_days(self) -> float | None:
        """Likewise for efficacy, where that is binary."""
        return None

    @property
    def longest_window_days(self) -> float | None:
        return max(filter(None, (self.window_days, self.response_window_days)), default=None)

    @property
    def toxicity_target(self) -> float | None:
        """The rate that its toxicity rules are set against, in a design that has one."""
        return getattr(self, self.target_field, None)

    @property
    def uses_toxicity(self) -> bool:
        """Its looks wait for toxicity, and weigh it. Otherwise it is steered by response alone."""
        return True

    @property
    def uses_efficacy(self) -> bool:
        """Its looks wait for efficacy."""
        return True

    @property
    def reads_efficacy(self) -> bool:
        """Efficacy bears on its decisions, whether or not it is awaited."""
        return self.uses_efficacy

    @property
    def needs_accrual(self) -> bool:
        """Its decisions depend on how fast patients come, so a scenario must say."""
        return self.longest_window_days is not None

    @property
    def balancing(self) -> Balance | None:
        """The urn's settings, in a design that randomizes with one."""
        return None

    @property
    def factors(self) -> Factors:
        """What randomization is stratified by, with each factor's levels."""
        return self.balancing.strata if self.balancing else {}

    def resolved(self) -> Self:
        """The design as a trial stores it: whatever has to be solved for is written out."""
        return self

    def list_derived(self) -> list[Derived]:
        """List the fields that `resolved` may write out, so that an amendment cannot leave one behind its source."""
        return []

    def dose(self, arm: int) -> Dose:
        label = self.dose_labels[arm - 1] if arm and self.dose_labels else ""
        if not (self.doses or self.grid):
            return Dose(arm=arm, amount=None, unit=None, label=label or self.placebo_name)
        if arm == 0:
            return Dose(arm=0, amount=0, unit=self.dose_unit, label=self.placebo_name)
        if grid := self.grid:
            first, second = pair = grid.pairs[arm - 1]
            return Dose(
                arm=arm,
                amount=first,
                unit=grid.first.unit,
                label=label or grid.label(pair),
                second_amount=second,
                second_unit=grid.second.unit,
            )
        amount = self.amounts[arm - 1]
        return Dose(arm=arm, amount=amount, unit=self.dose_unit, label=label or self.with_unit(amount))

    def with_unit(self, amount: float) -> str:
        """Write an amount for a label or a sentence. It need not be one of the trial's doses."""
        return f"{write_amount(amount)} {self.dose_unit or 'units'}"

    def name(self, arm: int) -> str:
        """An arm in a sentence. It gives both the amount and the number, so neither is taken for the other."""
        return f"{self.dose(arm).label} (arm {arm})"

    def check_arm(self, arm: int, field: str = "arm") -> None:
        if arm not in self.arms:
            choices = ", ".join(f"{choice} for {self.dose(choice).label}" for choice in self.arms)
            raise InvalidInputError(
                field,
                f"this design has no arm {arm}. An arm is a dose's number, not its amount: use {choices}.",
            )

    def check_dose(self, arm: int, field: str) -> None:
        self.without_placebo().check_arm(arm, field)


def fold_label(label: str) -> str:
    """Labels that differ only in case, spacing or the kind of dash are one, to a reader and to an import."""
    return "".join(unicodedata.normalize("NFKC", label).casefold().translate(_DASHES).split())


def are_alike(one: Design, other: Design) -> bool:
    """Compared as they are stored, where a list and a tuple are the same."""
    return one.model_dump(mode="json") == other.model_dump(mode="json")


class EscalationDesign(Design):
    """One that escalates by cohorts, on one track."""

    extra_doses: Annotated[tuple[Positive, ...], Field(max_length=MAX_DOSES)] = ()
    """Amounts added between or below the others. They are numbered after `doses`, in the order listed."""
    start_arm: Arm = 1
    """The first cohort's dose, by its number: 1 is the first listed."""
    placebo_per_cohort: CountFromZero = Field(default=0, exclude_if=not_)
    """Patients on placebo in each cohort, beside those on the drug. The design's other numbers leave them out."""
    placebo_label: Name | None = Field(default=None, exclude_if=is_absent)
    """The name of a control that is no placebo, such as another vaccine."""

    @model_validator(mode="after")
    def _arms_are_distinct(self) -> Self:
        keys = self.dose_keys
        for arm in self.extra_arms:
            if (key := keys[arm - 1]) in keys[: arm - 1]:
                dose = write_amount(key) if isinstance(key, float) else self.dose(arm).label
                raise InvalidInputError("extra_doses", f"{dose} is a dose already; list each dose once.")
        if len(keys) > MAX_DOSES:
            raise InvalidInputError("extra_doses", f"with them there are over {MAX_DOSES} doses; list fewer.")
        self.check_dose(self.start_arm, "start_arm")
        return self

    @model_validator(mode="after")
    def _placebo_has_cohorts(self) -> Self:
        if self.has_cohort_placebo and not self.treats_whole_cohorts:
            problem = "placebo needs whole cohorts, and this design gives doses patient by patient; remove it."
            raise InvalidInputError("placebo_per_cohort", problem)
        if self.placebo_label and not self.has_cohort_placebo:
            raise InvalidInputError("placebo_label", "no cohort has a place for it; set placebo_per_cohort.")
        return self

    @property
    def treats_whole_cohorts(self) -> bool:
        """Every patient is in a cohort, whose dose and size are settled before it begins."""
        return True

    @property
    def has_cohort_placebo(self) -> bool:
        return self.placebo_per_cohort > 0

    def count_placebo(self, arm: int) -> int:
        return self.placebo_per_cohort

    def without_placebo(self) -> Self:
        changes = {"placebo_per_cohort": 0, "placebo_label": None}
        return self.model_copy(update=changes) if self.has_cohort_placebo else self

    @property
    def placebo_name(self) -> str:
        return self.placebo_label or "placebo"

    @property
    def amounts(self) -> tuple[float, ...]:
        return self.doses + self.extra_doses

    @property
    def titrates(self) -> bool:
        """It has the field `titration`, and that is set."""
        return bool(getattr(self, "titration", False))

    def column_of(self, arm: int) -> int:
        """Its place in a rule's arrays, where the lowest dose is 0."""
        return self.ladder.level(arm) - 1

    def name_at(self, column: int) -> str:
        """The dose in that column of a rule's arrays, in a sentence."""
        return self.name(self.ladder.arms[column])
