"""The BLRM design document."""

from itertools import pairwise
from operator import not_
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from decision_engines.designs.blrm.drug import DOUBLING, Increase, Increments, Interaction, ModelledDrug
from decision_engines.designs.blrm.elicitation import Elicited
from decision_engines.designs.blrm.model import Model
from decision_engines.designs.blrm.prior import Prior
from decision_engines.engine.standard.design import StandardDesign, Titration, Window, check_cohort_fits
from decision_engines.engine.standard.weights import Weights, check_weights
from decision_engines.trial.balance import is_absent
from decision_engines.trial.design import Derived, Doses
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.fields import MAX_DOSES, Count, CountFromZero, Document, Flag, Positive, Probability, Share
from decision_engines.trial.grid import Drug, Grid
from decision_engines.trial.wording import limit, write_amount

_Amounts = Annotated[tuple[Positive, ...], Field(max_length=MAX_DOSES)]
_Pairs = Annotated[
    tuple[tuple[Positive, Positive], ...],
    Field(max_length=MAX_DOSES, description="Only with a second drug: the two amounts of each pair, as in 30, 200."),
]
_AMOUNTS, _PAIRS = TypeAdapter[_Amounts](_Amounts), TypeAdapter[_Pairs](_Pairs)
_DRUG_NAMES = ("Drug A", "Drug B")


def _one_form(given: Any) -> Any:
    # Checked here, or a fault would be reported against both forms.
    match given:
        case [[*_], *_]:
            return _PAIRS.validate_python(given)
    return _AMOUNTS.validate_python(given)


class IncrementAfterToxicity(Document):
    toxicities: CountFromZero
    """In the whole trial, or where count_toxicities_in says."""
    max_increase: Increase


class MTDRule(Document):
    patients_at_dose: Count = 6
    """The dose needs this many."""
    target_probability: Share = 0.5
    """It also needs this chance of being in the target interval, unless the trial has enough_patients."""
    enough_patients: Count | None = 15
    """null leaves only target_probability."""
    min_patients: CountFromZero = 0
    """The trial needs this many in any case."""
    min_toxicities: CountFromZero = 0
    """And this many toxicities."""
    must_stay: Flag = True
    """The dose must be the last cohort's."""


class BLRMDesign(StandardDesign):
    """Dose escalation by a two-parameter logistic model, with overdose control."""

    own_starts = ("single_patient_below",)

    kind: Literal["blrm"]
    doses: Doses
    """Amounts from the lowest to the highest."""
    extra_doses: Annotated[_Amounts | _Pairs, BeforeValidator(_one_form)] = ()  # type: ignore[assignment]
    """Amounts added between or below the others, numbered after `doses`. With a second drug, give pairs."""
    reference_dose: Positive
    """The amount whose toxicity the prior's intercept describes. Usually the expected MTD."""
    max_patients: Count
    cohort_size: Count = 3
    single_patient_below: Positive | None = None
    """Below this amount cohorts are of one patient, until the trial's first toxicity."""
    prior: Prior | None = None
    """A row for each component of a mixture. By default, one weak component."""
    elicited: Elicited | None = None
    """Instead of prior: guesses at the toxicity rate of two or more doses, with any 95% ranges."""
    target_interval: tuple[Probability, Probability] = (0.16, 0.33)
    """A toxicity rate below it is under-dosing, and one above it is overdosing."""
    overdose_cutoff: Probability = 0.25
    """A dose closes while its chance of overdosing is above this."""
    choice: Literal["target_probability", "highest_safe"] = "target_probability"
    """Among acceptable doses: the likeliest to be in the target interval, or the highest."""
    increments: Increments = DOUBLING
    """The largest step up from each dose, in rows that rise from 0. An increase of 1 is a doubling."""
    increments_after_toxicity: Annotated[tuple[IncrementAfterToxicity, ...], Field(max_length=MAX_DOSES)] = ()
    """The largest step up once there are that many toxicities. The smaller increase applies."""
    # Not written at its default: a stored trial holds a hash of its design, and a new key would read as an amendment.
    count_toxicities_in: Annotated[
        Literal["trial", "last_cohort"], Field(exclude_if=lambda where: where == "trial")
    ] = "trial"
    """Whether increments_after_toxicity counts the whole trial, or the last cohort alone."""
    no_skipping: Flag = False
    """Rise at most to the next amount."""
    mtd: MTDRule | None = MTDRule()
    """When the trial may name its MTD and end. Without this it runs to max_patients."""
    toxicity_window_days: Window | None = None
    """Set it to enroll while toxicity is still being followed."""
    weights: Weights | None = Field(default=None, exclude_if=is_absent)
    """With a window: what a pending patient counts for by these days. By default, the share of it observed."""
    titration: Titration = False
    second_drug: ModelledDrug | None = Field(default=None, exclude_if=is_absent)
    """A drug that is given with the first. Arms are numbered through its doses at each dose of the first in turn."""
    interaction: Interaction | None = Field(default=None, exclude_if=is_absent)
    """Of the two drugs. With a second drug it is always in use, at these defaults unless you change them."""
    both_may_rise: Flag = Field(default=False, exclude_if=not_)
    """Both drugs may go up from one cohort to the next."""

    @model_validator(mode="before")
    @classmethod
    def _two_drugs_interact(cls, given: Any) -> Any:
        if isinstance(given, dict) and given.get("second_drug") is not None and given.get("interaction") is None:
            return given | {"interaction": {}}
        return given

    @field_validator("second_drug")
    @classmethod
    def _grid_is_small(cls, drug: ModelledDrug | None, info: ValidationInfo) -> ModelledDrug | None:
        if drug and (pairs := len(drug.doses) * len(info.data.get("doses", ()))) > MAX_DOSES:
            raise InvalidInputError(
                "doses", f"the two drugs make {pairs} pairs, and the most is {MAX_DOSES}; list fewer."
            )
        return drug

    @model_validator(mode="after")
    def _fits_the_number_of_drugs(self) -> Self:
        if any(isinstance(each, tuple) != bool(self.second_drug) for each in self.extra_doses):
            wanted = "with a second drug, give each as a pair" if self.second_drug else "with one drug, give amounts"
            raise InvalidInputError("extra_doses", f"{wanted}.")
        for field in () if self.second_drug else ("interaction", "both_may_rise"):
            if getattr(self, field):
                raise InvalidInputError(field, "it has no effect without second_drug; add that, or remove this.")
        if self.second_drug and self.toxicity_window_days:
            raise InvalidInputError("toxicity_window_days", "it cannot be combined with second_drug; remove it.")
        return self

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        check_cohort_fits(self.cohort_size, self.max_patients)
        check_weights(self.weights, self.toxicity_window_days)
        self.drugs[0].check()
        low, high = self.target_interval
        if low >= high:
            raise InvalidInputError("target_interval", f"got {low:g} and then {high:g}; give the lower end first.")
        return self

    @model_validator(mode="after")
    def _increments_reach_every_dose(self) -> Self:
        if any(first.toxicities >= second.toxicities for first, second in pairwise(self.increments_after_toxicity)):
            raise InvalidInputError("increments_after_toxicity", "toxicities must rise from row to row; reorder them.")
        if self.count_toxicities_in != "trial" and not self.increments_after_toxicity:
            problem = "it has no effect without increments_after_toxicity; add a row there, or set this to trial."
            raise InvalidInputError("count_toxicities_in", problem)
        for index, (drug, gaps) in enumerate(zip(self.drugs, self.gaps, strict=True)):
            for lower, higher in gaps.items():
                if higher > self.rising_amounts[self.column_of(self.start_arm)][index]:
                    problem = (
                        f"an increase of at most {limit(drug.max_increase(lower))} cannot take {write_amount(lower)} "
                        f"to the next dose, {write_amount(higher)}; raise the limit, or add a dose between them."
                    )
                    raise InvalidInputError("second_drug.increments" if index else "increments", problem)
        return self

    @property
    def drugs(self) -> tuple[ModelledDrug, ...]:
        first = ModelledDrug.model_construct(**{name: getattr(self, name) for name in ModelledDrug.model_fields})
        return (first, self.second_drug) if self.second_drug else (first,)

    @property
    def grid(self) -> Grid | None:
        if (second := self.second_drug) is None:
            return None
        drugs = Drug(_DRUG_NAMES[0], self.doses, self.dose_unit), Drug(_DRUG_NAMES[1], second.doses, second.dose_unit)
        return Grid(*drugs, tuple(each for each in self.extra_doses if isinstance(each, tuple)))

    @property
    def amounts(self) -> tuple[float, ...]:
        """Of the first drug."""
        if grid := self.grid:
            return tuple(first for first, _ in grid.pairs)
        return self.doses + tuple(each for each in self.extra_doses if not isinstance(each, tuple))

    @property
    def rising_amounts(self) -> list[tuple[float, ...]]:
        """For each column of the rules' arrays, its amount of each drug."""
        by_arm = grid.pairs if (grid := self.grid) else [*zip(self.amounts)]
        return [by_arm[arm - 1] for arm in self.ladder.arms if arm]

    @property
    def gaps(self) -> list[dict[float, float]]:
        """For each drug, the amounts from which its increments cannot reach the next. They lie below the start."""
        by_drug = zip(*self.rising_amounts, strict=True)
        return [drug.find_gaps(amounts) for drug, amounts in zip(self.drugs, by_drug, strict=True)]

    def describe_gap(self, drug: int, lower: float) -> str:
        own = self.drugs[drug]
        return (
            f"An increase of at most {limit(own.max_increase(lower))} cannot take {own.with_unit(lower)}"
            f"{self.of_drug(drug)} to the next dose, {own.with_unit(self.gaps[drug][lower])}."
        )

    def of_drug(self, drug: int) -> str:
        """Follows an amount or the word "dose" in a sentence, if there are two drugs."""
        return f" of {_DRUG_NAMES[drug]}" if self.second_drug else ""

    @property
    def window_days(self) -> float | None:
        return self.toxicity_window_days

    @property
    def models(self) -> list[Model]:
        """Of each drug alone."""
        by_drug = zip(*self.rising_amounts, strict=True)
        return [drug.model_at(amounts, self.target_interval) for drug, amounts in zip(self.drugs, by_drug, strict=True)]

    def resolved(self) -> Self:
        solved = [{"prior": drug.solved_prior, "elicited": None} for drug in self.drugs]
        second = self.second_drug and self.second_drug.model_copy(update=solved[1])
        return self.model_copy(update=solved[0] | {"second_drug": second})

    def list_derived(self) -> list[Derived]:
        return [Derived("prior", ("reference_dose", "elicited"), "elicited", "give elicited in its place")]
