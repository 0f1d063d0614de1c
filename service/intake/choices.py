"""What a person picks for one import, laid over the trial's mapping."""

from typing import Any, TypeVar

from pydantic import model_validator

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document, Name, validated
from service.intake.mapping import EVENT_FIELDS, FIELDS, EventMapping, LogMapping, Meanings
from service.intake.meaning.columns import could_hold
from service.intake.sheet import Sheet, folded

_LONGEST_NAME = 100
AnyMapping = TypeVar("AnyMapping", bound=LogMapping)


def _could_hold(mapping: LogMapping, field: str, title: str) -> bool:
    return mapping.common_field(title) == field if isinstance(mapping, EventMapping) else could_hold(field, title)


class Choices(Document):
    columns: dict[str, Name | None] = {}
    """The column of each field. Null is none at all."""
    meanings: dict[str, Meanings] = {}
    """By field. Each is of the field's chosen column, or else of its mapped one."""

    @model_validator(mode="after")
    def _are_of_known_fields(self) -> "Choices":
        for name in self.fields - {"patient_id", *FIELDS, *EVENT_FIELDS}:
            raise InvalidInputError("columns", f"{name} is no field.")
        picked = [folded(column) for column in self.columns.values() if column]
        if len(set(picked)) < len(picked):
            raise InvalidInputError("columns", "one column was picked for two fields; pick another for one of them.")
        return self

    @property
    def fields(self) -> set[str]:
        return {*self.columns, *self.meanings}

    def over(self, mapping: AnyMapping) -> AnyMapping:
        """A column that is picked leaves whatever field the mapping gave it."""
        document: dict[str, Any] = mapping.model_dump()
        picked = {folded(column): name for name, column in self.columns.items() if column}
        for name, source in mapping.sources().items():
            owner = picked.get(folded(source.field))
            if name in mapping.FIELDS and owner != name and (owner or name in self.columns):
                document[name] = None
        if picked.get(folded(mapping.patient_id or ""), "patient_id") != "patient_id":
            document["patient_id"] = None
        for name, column in self.columns.items():
            if column:
                document[name] = column if name == "patient_id" else document.get(name) or {"field": column}
        for name, meanings in self.meanings.items():
            if name != "patient_id" and document.get(name):
                document[name]["meanings"] = document[name].get("meanings", {}) | meanings
        document["ignore"] = [each for each in mapping.ignore if folded(each) not in picked]
        return validated(type(mapping), document)

    def ignoring(self, mapping: AnyMapping, sheet: Sheet) -> AnyMapping:
        """With every column ignored that could hold a field for which none was picked."""
        dropped = [name for name, column in self.columns.items() if column is None]
        columns = [
            " ".join(column.split())
            for column in sheet.columns
            if any(_could_hold(mapping, name, sheet.title(column)) for name in dropped) and not mapping.names(column)
        ]
        ignore = dict.fromkeys([*mapping.ignore, *(each for each in columns if len(each) <= _LONGEST_NAME)])
        return validated(type(mapping), mapping.model_dump() | {"ignore": list(ignore)}) if columns else mapping
