"""The strict base model and field types that every input is built from."""

import difflib
import unicodedata
from itertools import islice
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from decision_engines.trial.errors import InvalidInputError, as_one, explain, show

MAX_DOSES = 50
MAX_PATIENTS = 5000
MAX_SERIAL = 1_000_000


class Document(BaseModel):
    """Refuses unknown fields, so that a misspelt cutoff cannot fall back to its default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_long_lists(cls, given: Any) -> Any:
        """Before their items are checked, since a fault in each would take far more room than the list."""
        for name, value in given.items() if isinstance(given, dict) else ():
            if (
                isinstance(value, list)
                and sum(len(item) if isinstance(item, list) else 1 for item in value) > MAX_PATIENTS
            ):
                problem = f"it has over {MAX_PATIENTS:,} items, the most in any list; shorten it."
                raise InvalidInputError(show(name).strip('"'), problem, "limit_exceeded")
        return given

    @model_validator(mode="before")
    @classmethod
    def _name_unknown_fields(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = [field.alias or name for name, field in cls.model_fields.items()]
        unknown = [show(name).strip('"') for name in islice((key for key in given if key not in known), 10)]
        if not unknown:
            return given
        near = difflib.get_close_matches(unknown[0].lower(), known, n=1)
        fix = f"did you mean {near[0]}?" if near else f"the fields are {', '.join(known)}."
        others = f" Also unknown: {', '.join(unknown[1:])}." if unknown[1:] else ""
        raise InvalidInputError(unknown[0], f"no such field; {fix}{others}")


def _drop_defaults(schema: dict[str, Any]) -> None:
    """A generated client sends a default unasked, which would undo what is on record."""
    for field in schema["properties"].values():
        field.pop("default", None)


class Changes(Document):
    """A request in which a field that is left out keeps its value."""

    model_config = ConfigDict(json_schema_extra=_drop_defaults)


def _one_clean_line(text: str) -> str:
    # Invisible characters would make two ids that look the same into two patients.
    if any(unicodedata.category(character) in ("Cc", "Cf", "Zl", "Zp") for character in text):
        raise ValueError(f"{text!a} holds a control or invisible character; remove it.")
    if text != text.strip():
        raise ValueError(f"{show(text)} begins or ends with a space; remove it.")
    return text


def _prose(text: str) -> str:
    if "\0" in text:
        raise ValueError("the text holds a NUL character; remove it.")
    if not text.strip():
        raise ValueError("the text is blank; write something.")
    return text


# R and spreadsheets write 39 as 39.0.
_WHOLE = BeforeValidator(lambda value: int(value) if isinstance(value, float) and value.is_integer() else value)

Number = Annotated[float, Field(strict=True, ge=-1e12, le=1e12)]
Positive = Annotated[float, Field(strict=True, gt=0, le=1e12)]
Probability = Annotated[float, Field(strict=True, gt=0, lt=1)]
Margin = Annotated[float, Field(strict=True, ge=0.005, lt=1)]
Share = Annotated[float, Field(strict=True, ge=0, le=1)]
Count = Annotated[int, Field(strict=True, ge=1, le=MAX_PATIENTS), _WHOLE]
CountFromZero = Annotated[int, Field(strict=True, ge=0, le=MAX_PATIENTS), _WHOLE]
Serial = Annotated[int, Field(strict=True, ge=1, le=MAX_SERIAL), _WHOLE]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**63), _WHOLE]
Arm = Annotated[int, Field(strict=True), _WHOLE]
Flag = Annotated[bool, Field(strict=True)]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=100), AfterValidator(_one_clean_line)]
Prose = Annotated[str, Field(strict=True, max_length=2000), AfterValidator(_prose)]
_Shape = Annotated[float, Field(strict=True, ge=0.05, le=1000)]
BetaPrior = tuple[_Shape, _Shape]


DocumentT = TypeVar("DocumentT", bound=Document)


def validated(model: type[DocumentT], given: object) -> DocumentT:
    """For input that no framework has checked. Several faults are told as one."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        raise as_one(explain(error.errors())) from None
