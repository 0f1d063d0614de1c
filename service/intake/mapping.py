"""A trial's mapping: where each value is in its files, and how to read it."""

import codecs
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document, Flag, Name, Number
from service.intake.event_headers import find_event_field
from service.intake.headers import Standing, claim
from service.intake.sheet import folded

DRUGS = ("dose_a", "dose_b")
"""In a design of two drugs, the dose of each."""
FIELDS = (
    "arm",
    "dose",
    *DRUGS,
    "toxicity",
    "efficacy",
    "evaluable",
    "cohort",
    "track",
    "site",
    "started_at",
    "efficacy_evaluable",
    "followed_until",
    "given_amount",
    "incomplete_dose",
    "last_dose_at",
)
YES_OR_NO = ("toxicity", "efficacy", "evaluable", "efficacy_evaluable", "incomplete_dose")
DATES = ("started_at", "followed_until", "last_dose_at")
NAMED = ("strata", "measures")
"""These hold several values by name. Each value is read as a field of its own, such as strata.stage."""
MOST_NAMED = 50
EVENT_FIELDS = (
    "event_id",
    "term",
    "coded_term",
    "grade",
    "severity",
    "related",
    "serious",
    "onset",
    "outcome",
    "fatal",
    "life_threatening",
    "withdrawn",
)


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(codecs.lookup(name).name, "ignore")
    except (LookupError, UnicodeError):
        raise ValueError(f"{name} is no text encoding; use a name such as utf-8 or cp1252.") from None
    return name


Encoding = Annotated[Name, AfterValidator(_known_encoding)]
DateOrder = Literal["day_first", "month_first"]
DecimalMark = Literal["point", "comma"]


Meanings = Annotated[dict[Name, Flag | Number | Name | None], Field(max_length=500)]


class Status(Document):
    """A value counts only while this field, on the same row or form, has one of these values."""

    field: Name
    values: Annotated[tuple[Name, ...], Field(min_length=1, max_length=50)] = ("2",)


class Column(Document):
    field: Name
    """A column, a REDCap field or an ODM ItemOID."""
    values: Meanings | None = None
    """What each code means, as in {"CR": true, "PD": false}. Null is pending. Any other code is refused."""
    meanings: Meanings = {}
    """Like `values`, but any other code is read as usual."""


class Source(Column):
    event: Name | None = None
    """Read it from this event alone."""
    true_from: Number | None = None
    """For a grade or score: this and higher mean yes."""
    repeats: Literal["agree", "any"] = "agree"
    """Several values for one patient must agree; or, with any, one yes is enough, as in an adverse event log."""
    final_when: Status | None = None

    def refuse_yes_or_no_options(self, name: str) -> None:
        for option, is_set in (("repeats", self.repeats == "any"), ("true_from", self.true_from is not None)):
            if is_set:
                raise InvalidInputError(f"{name}.{option}", f"it is for a yes or no, which {name} is not; remove it.")


class LogMapping(Document):
    """What every kind of log has: a patient's id, and a way of being written."""

    FIELDS: ClassVar[tuple[str, ...]]

    patient_id: Name | None = None
    """The column or item that holds it. In ODM, also a subject's attribute, such as SubjectKey."""
    missing_codes: Annotated[tuple[Name, ...], Field(max_length=100)] = ()
    """Read as pending, beside NA, UNK and the like."""
    ignore: Annotated[tuple[Name, ...], Field(max_length=500)] = ()
    """Columns that are never read, whatever their headers say."""
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: Encoding | None = None
    """For a text file that is not Unicode."""
    sheet: Name | None = None
    """For a workbook with several that list patients."""

    @model_validator(mode="after")
    def _nothing_mapped_is_ignored(self) -> Self:
        for column in self.ignore:
            if self.names(column):
                raise InvalidInputError("ignore", f"{column} is mapped too; remove one or the other.")
        return self

    def sources(self) -> dict[str, Source]:
        raise NotImplementedError

    def common_field(self, column: str) -> str | None:
        """The field that a header stands for, if its words leave no doubt."""
        found = claim(column)
        return found.field if found and found.standing is not Standing.DOUBTFUL else None

    def names(self, column: str) -> bool:
        mapped = (self.patient_id, *(each.field for each in self.sources().values()))
        return folded(column) in (folded(each) for each in mapped if each)

    def field_of(self, column: str) -> str | None:
        """By the mapping, or else by a header that leaves no doubt."""
        name = folded(column)
        if self.patient_id and name == folded(self.patient_id):
            return "patient_id"
        mapped = next((field for field, each in self.sources().items() if name == folded(each.field)), None)
        return mapped or self.common_field(column)

    def recognizes(self, column: str) -> bool:
        return self.field_of(column) is not None

    def names_the_id(self, column: str) -> bool:
        return self.field_of(column) == "patient_id"


class EventMapping(LogMapping):
    """For an adverse-event log. Its id, codes for missing, date order and encoding default to the patient log's."""

    FIELDS: ClassVar = EVENT_FIELDS

    event_id: Column | None = None
    """The event's number among the patient's events. In REDCap it is the form's instance, unless it is mapped."""
    term: Column | None = None
    """As it was reported."""
    coded_term: Column | None = None
    """From a dictionary, such as MedDRA."""
    grade: Column | None = None
    severity: Column | None = None
    """Mild, moderate or severe, where a log has that beside or in place of a grade."""
    related: Column | None = None
    serious: Column | None = None
    onset: Column | None = None
    outcome: Column | None = None
    """Such as recovered or fatal. A fatal one is grade 5."""
    fatal: Column | None = None
    """Yes means grade 5."""
    life_threatening: Column | None = None
    """Yes means grade 4 or more."""
    withdrawn: Column | None = None
    """Yes means that it was entered in error."""

    def common_field(self, column: str) -> str | None:
        return find_event_field(column) or ("patient_id" if super().common_field(column) == "patient_id" else None)

    def sources(self) -> dict[str, Source]:
        return {name: Source.model_construct(**dict(each)) for name in EVENT_FIELDS if (each := getattr(self, name))}


_Named = Annotated[dict[Name, Source], Field(max_length=MOST_NAMED)]


class Mapping(LogMapping):
    """A field that is not mapped is looked for by the headers' words."""

    FIELDS: ClassVar = FIELDS

    arm: Source | None = None
    dose: Source | None = None
    dose_a: Source | None = None
    """In a design of two drugs, the first one's dose."""
    dose_b: Source | None = None
    """Likewise, the second one's."""
    toxicity: Source | None = None
    efficacy: Source | None = None
    evaluable: Source | None = None
    cohort: Source | None = None
    track: Source | None = None
    site: Source | None = None
    started_at: Source | None = None
    efficacy_evaluable: Source | None = None
    followed_until: Source | None = None
    given_amount: Source | None = None
    """An amount that is not on the design's list."""
    incomplete_dose: Source | None = None
    last_dose_at: Source | None = None
    strata: _Named = {}
    """By factor."""
    measures: _Named = {}
    """By the name that a stopping rule gives the measure, such as AUC."""
    events: EventMapping | None = None
    """How an adverse-event log is read. A REDCap link pulls events if this names their fields."""

    @model_validator(mode="after")
    def _options_fit_their_fields(self) -> Self:
        for name, source in self.sources().items():
            if name not in YES_OR_NO:
                source.refuse_yes_or_no_options(name)
        return self

    def sources(self) -> dict[str, Source]:
        named = {f"{field}.{name}": source for field in NAMED for name, source in getattr(self, field).items()}
        return {field: source for field in FIELDS if (source := getattr(self, field)) is not None} | named
