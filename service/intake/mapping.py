"""A trial's mapping: where each value is in its files, and how to read it."""

import codecs
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document, Flag, Name, Number
from service.intake.sheet import MAX_TEXT, folded

FIELDS = (
    "arm",
    "dose",
    "toxicity",
    "efficacy",
    "evaluable",
    "cohort",
    "track",
    "site",
    "started_at",
    "efficacy_evaluable",
    "followed_until",
)
YES_OR_NO = ("toxicity", "efficacy", "evaluable", "efficacy_evaluable")
DATES = ("started_at", "followed_until")

_HEADERS = {
    "patient_id": "patientid patient subjectid subject participantid studysubjectid usubjid recordid record studyid",
    "arm": "arm doselevel",
    "dose": "dose doseamount",
    "toxicity": "toxicity dlt doselimitingtoxicity",
    "efficacy": "efficacy response",
    "evaluable": "evaluable",
    "cohort": "cohort",
    "track": "track",
    "site": "site redcapdataaccessgroup",
    "started_at": "startedat startdate dosedate treatmentdate",
    "efficacy_evaluable": "efficacyevaluable",
    "followed_until": "followeduntil",
}
_FIELD_OF = {header: field for field, headers in _HEADERS.items() for header in headers.split()}
_NOTE = re.compile(r"[(\[]([^)\]]*)[)\]]")


def common_field(column: str) -> str | None:
    """The field that a common header stands for. A note in brackets, or a form before a dot, is passed over."""
    if len(column) > MAX_TEXT:
        return None
    text = _NOTE.sub("", folded(column)).removesuffix("___1")
    field = _FIELD_OF.get(re.sub(r"[\W_]", "", text))
    if field is None and re.fullmatch(r"\w+(\.\w+)+", text):
        form, _, item = text.rpartition(".")
        field = _FIELD_OF.get(item.replace("_", ""))
        # Any form may have a dose, such as that of another medicine. Only the exposure form's is the trial's.
        return None if field == "dose" and not form.endswith("ex") else field
    is_amount = field == "arm" and re.fullmatch(r"(?!n[or]?\.?$|number$)[^\W\d][\w/ .]*", folded(header_note(column)))
    return "dose" if is_amount else field  # "Dose level (mg)" holds amounts


def header_note(column: str) -> str:
    """The mg of "Dose (mg)"."""
    note = _NOTE.search(column[:MAX_TEXT])
    return note[1].strip() if note else ""


def id_rank(column: str) -> int:
    """Among several headers that could be the patient's id, the lowest is the surest. "Study id" often is not one."""
    return int(re.sub(r"[\W_]", "", folded(column)) in ("studyid", "record", "recordid"))


def _known_encoding(name: str) -> str:
    try:
        b"a".decode(codecs.lookup(name).name, "ignore")
    except (LookupError, UnicodeError):
        raise ValueError(f"{name} is no text encoding; use a name such as utf-8 or cp1252.") from None
    return name


Encoding = Annotated[Name, AfterValidator(_known_encoding)]
DateOrder = Literal["day_first", "month_first"]
DecimalMark = Literal["point", "comma"]


class Status(Document):
    """A value counts only while this field, on the same row or form, has one of these values."""

    field: Name
    values: Annotated[tuple[Name, ...], Field(min_length=1, max_length=50)] = ("2",)


class Source(Document):
    field: Name
    """A column, a REDCap field or an ODM ItemOID."""
    event: Name | None = None
    """Read it from this event alone."""
    values: Annotated[dict[Name, Flag | Number | Name | None], Field(max_length=500)] | None = None
    """What each code means, as in {"CR": true, "PD": false}. Null is pending. Any other code is refused."""
    true_from: Number | None = None
    """For a grade or score: this and higher mean yes."""
    repeats: Literal["agree", "any"] = "agree"
    """Several values for one patient must agree; or, with any, one yes is enough, as in an adverse event log."""
    final_when: Status | None = None

    def refuse_yes_or_no_options(self, name: str) -> None:
        for option, is_set in (("repeats", self.repeats == "any"), ("true_from", self.true_from is not None)):
            if is_set:
                raise InvalidInputError(f"{name}.{option}", f"it is for a yes or no, which {name} is not; remove it.")


class Mapping(Document):
    """A field that is left out is looked for under its common headers."""

    patient_id: Name | None = None
    """The column or item that holds it. In ODM, also a subject's attribute, such as SubjectKey."""
    arm: Source | None = None
    dose: Source | None = None
    toxicity: Source | None = None
    efficacy: Source | None = None
    evaluable: Source | None = None
    cohort: Source | None = None
    track: Source | None = None
    site: Source | None = None
    started_at: Source | None = None
    efficacy_evaluable: Source | None = None
    followed_until: Source | None = None
    missing_codes: Annotated[tuple[Name, ...], Field(max_length=100)] = ()
    """Read as pending, beside NA, UNK and the like."""
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: Encoding | None = None
    """For a text file that is not Unicode."""
    sheet: Name | None = None
    """For a workbook with several that list patients."""

    @model_validator(mode="after")
    def _options_fit_their_fields(self) -> Self:
        for name, source in self.sources().items():
            if name not in YES_OR_NO:
                source.refuse_yes_or_no_options(name)
        return self

    def sources(self) -> dict[str, Source]:
        return {field: source for field in FIELDS if (source := getattr(self, field)) is not None}

    def recognizes(self, column: str) -> bool:
        return bool(common_field(column)) or any(
            folded(column) == folded(each.field) for each in self.sources().values()
        )

    def names_the_id(self, column: str) -> bool:
        return common_field(column) == "patient_id" or folded(column) == folded(self.patient_id or "\0")
