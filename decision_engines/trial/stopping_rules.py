"""A protocol's own stopping rules, as they are declared, and each as a sentence."""

from abc import abstractmethod
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from decision_engines.numerics.arrays import Ints
from decision_engines.trial import wording
from decision_engines.trial.adverse_events import FATAL, Grade, Term
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import Count, Document, Flag, Name, Number, validated

MAX_RULES = 50
Scope = Literal["trial", "dose", "cohort"]
Consequence = Literal["halt", "close_dose", "no_escalation", "end_titration", "enlarge_cohort", "review"]
Statistic = Literal["max", "mean", "geometric_mean"]
ON_A_DOSE: tuple[Consequence, ...] = ("close_dose", "no_escalation", "enlarge_cohort")
"""These need a dose to act on."""
STATISTICS: dict[Statistic, str] = {"max": "highest", "mean": "mean", "geometric_mean": "geometric mean"}
_PLACES: dict[Scope, str] = {"trial": "in the trial", "dose": "at one dose", "cohort": "in one cohort"}


class EventFilter(Document):
    """Which adverse events a rule counts."""

    min_grade: Grade = 1
    terms: Annotated[tuple[Term, ...], Field(min_length=1, max_length=500)] | None = None
    """Any of these, whatever their case or spacing. Null means every term."""
    serious_only: Flag = False
    related_only: Flag = True
    """An event whose relatedness is null counts as related."""
    within_days: Count | None = None
    """Up to this many days after the day of the first dose."""

    def describe(self) -> str:
        kind = " ".join(
            word for word, is_said in (("serious", self.serious_only), ("related", self.related_only)) if is_said
        )
        grade = {1: "", FATAL: " of grade 5 (death)"}.get(self.min_grade, f" of grade {self.min_grade} or higher")
        terms = f" recorded as {' or '.join(self.terms)}" if self.terms else ""
        days = f" within {self.within_days} {'day' if self.within_days == 1 else 'days'} of the first dose"
        return f"{f'a {kind}' if kind else 'an'} adverse event{grade}{terms}{days if self.within_days else ''}"


class BoundaryRow(Document):
    patients: Count
    """The row applies while at most this many have been dosed."""
    at_least: Count


class Rule(Document):
    name: Name
    scope: Scope = "trial"
    """Whether it looks at the whole trial, at each dose, or at each cohort."""
    then: Consequence = "halt"
    size: Count | None = None
    """For enlarge_cohort: how many patients the cohort is to have."""

    @model_validator(mode="after")
    def _consequence_can_follow(self) -> Self:
        if self.then in ON_A_DOSE and self.scope == "trial":
            raise InvalidInputError("scope", f"{self.then} acts on one dose; make the scope dose or cohort.")
        if (self.size is None) == (self.then == "enlarge_cohort"):
            fix = "it is for enlarge_cohort alone; remove it." if self.size else "enlarge_cohort needs it; add it."
            raise InvalidInputError("size", fix)
        return self

    @property
    def title(self) -> str:
        """Its name inside a sentence, where a colon would mark the start of what a site has typed."""
        return '"{}"'.format(self.name.replace(": ", ", "))

    @property
    @abstractmethod
    def fewest_patients(self) -> int:
        """With fewer than this in its scope, it cannot fire."""

    @abstractmethod
    def describe_condition(self) -> str: ...

    def describe_consequence(self, dose: str = "that dose") -> str:
        return {
            "halt": "enrollment and dosing are halted",
            "close_dose": f"{dose} and all above it are closed",
            "no_escalation": f"no dose above {dose} is given",
            "end_titration": "titration ends, and cohorts have their full size",
            "enlarge_cohort": f"the cohort at {dose} is enlarged to {self.size} patients before the dose may rise",
            "review": "dosing is held for a review",
        }[self.then]

    def describe(self) -> str:
        """Return the rule as a protocol would word it."""
        return f"If {self.describe_condition()}, {self.describe_consequence()}."


def _read_events(given: Any) -> Any:
    if isinstance(given, dict):
        return validated(EventFilter, given)
    if given == "toxicity" or isinstance(given, EventFilter):
        return given
    raise ValueError(f'got {show(given)}; send "toxicity", or a filter such as {{"min_grade": 4}}.')


class CountRule(Rule):
    """A limit on the number of patients who have had an event."""

    events: Annotated[Literal["toxicity"] | EventFilter, BeforeValidator(_read_events)]
    """Dose-limiting toxicities, or the adverse events that pass a filter."""
    same_term: Flag = False
    """Each term is counted separately."""
    at_least: Count | None = None
    boundary: Annotated[tuple[BoundaryRow, ...], Field(min_length=1, max_length=1000)] | None = None
    """A limit that grows with the number dosed. Past the last row, that row's proportion applies, rounded up."""

    @model_validator(mode="after")
    def _has_one_limit_that_can_be_met(self) -> Self:
        if (self.at_least is None) == (self.boundary is None):
            raise InvalidInputError("at_least", "a rule needs either this or a boundary; give one of them.")
        if self.same_term and self.events == "toxicity":
            raise InvalidInputError("same_term", "a dose-limiting toxicity has no term; remove it, or count events.")
        for index, row in enumerate(self.boundary or ()):
            if row.at_least > row.patients:
                problem = (
                    f"{row.at_least} of {wording.patients(row.patients)} can never fire; correct or remove the row."
                )
                raise InvalidInputError(f"boundary.{index}", problem)
        for index, (earlier, row) in enumerate(pairwise(self.boundary or ()), 1):
            if row.patients <= earlier.patients or row.at_least < earlier.at_least:
                problem = "from one row to the next, patients must rise and at_least must not fall; correct the order."
                raise InvalidInputError(f"boundary.{index}", problem)
        return self

    @property
    def fewest_patients(self) -> int:
        return self.boundary[0].at_least if self.boundary else self.at_least or 1

    def find_limits(self, dosed: Ints) -> Ints:
        """Return the count at which it fires, for each number of patients dosed."""
        if self.boundary is None:
            return np.full(len(dosed), self.at_least)
        last, row = self.boundary[-1], np.searchsorted([row.patients for row in self.boundary], dosed)
        listed = np.array([row.at_least for row in self.boundary]).take(row, mode="clip")
        return np.where(dosed > last.patients, -(-dosed * last.at_least // last.patients), listed)

    def describe_events(self) -> str:
        events = "a dose-limiting toxicity" if self.events == "toxicity" else self.events.describe()
        return f"{events}, all with the same term" if self.same_term else events

    def describe_condition(self) -> str:
        place, events = _PLACES[self.scope], self.describe_events()
        if self.boundary is None:
            who = (
                f"any patient {place} has" if self.at_least == 1 else f"at least {self.at_least} patients {place} have"
            )
            return f"{who} {events}"
        rows = ", ".join(f"{row.at_least} of up to {row.patients}" for row in self.boundary)
        return f"at least {rows} patients dosed {place} (and the last proportion after that) have {events}"


class MeasureRule(Rule):
    """A limit on a measure, such as exposure, over the patients on the drug."""

    measure: Name
    statistic: Statistic = "max"
    above: Number | None = None
    below: Number | None = None
    min_patients: Count = 1
    """The dose does not rise until this many at it have a value. Only `max` with `above` fires with fewer."""

    @model_validator(mode="after")
    def _has_a_limit_that_can_be_met(self) -> Self:
        if self.above is None and self.below is None:
            raise InvalidInputError("above", "a rule on a measure needs above, below or both; add one.")
        if self.above is not None and self.below is not None and self.below > self.above:
            raise InvalidInputError("below", "it is higher than above, so the rule would always fire; swap them.")
        if self.statistic == "geometric_mean" and self.below is not None and self.below <= 0:
            raise InvalidInputError("below", "a geometric mean is always above 0, so this can never fire; raise it.")
        return self

    @property
    def fewest_patients(self) -> int:
        return 1 if self.statistic == "max" and self.above is not None else self.min_patients

    def describe_condition(self) -> str:
        limits = {"above": self.above, "below": self.below}
        beyond = " or ".join(f"{side} {limit:.15g}" for side, limit in limits.items() if limit is not None)
        return f"the {STATISTICS[self.statistic]} {self.measure} {_PLACES[self.scope]} is {beyond}"

    def describe(self) -> str:
        values = f"{wording.patients(self.min_patients)} at it {'has' if self.min_patients == 1 else 'have'} a value"
        return f"{super().describe()} The dose does not rise until {values}."


def _read_rule(given: Any) -> Any:
    """Choose the class here, so that a fault is told once, and not once for each."""
    if isinstance(given, Rule):
        return given
    if not isinstance(given, dict):
        raise ValueError(f"got {show(given)}; a rule is an object, with a name, and events or a measure.")
    return validated(MeasureRule, given) if "measure" in given else validated(CountRule, given)


def _check_names(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
    names = [" ".join(rule.name.casefold().split()) for rule in rules]
    for index, rule in enumerate(rules):
        if names[index] in names[:index]:
            raise InvalidInputError(f"{index}.name", f"two rules are called {show(rule.name)}; rename one.")
    return rules


StoppingRule = Annotated[CountRule | MeasureRule, BeforeValidator(_read_rule)]
StoppingRules = Annotated[tuple[StoppingRule, ...], Field(max_length=MAX_RULES), AfterValidator(_check_names)]
