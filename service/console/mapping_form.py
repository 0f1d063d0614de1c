"""A mapping's form, made from its schema, so that a new field appears in it."""

import re
from collections.abc import Mapping as Lookup
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show
from service.console.form_parts import Group, Input, Part, Texts
from service.console.typed_values import as_typed, number
from service.intake.mapping import YES_OR_NO, Mapping

_Schema = Lookup[str, Any]
_FOR_YES_OR_NO = ("true_from", "repeats")
_ANSWERS = {"yes": True, "no": False}


@dataclass(frozen=True)
class Lines(Input):
    """A list with one entry a line, since a column's name may hold a comma."""

    drawn_as = "lines"

    @property
    def text(self) -> str:
        return "\n".join(self.value or ())

    def read(self, texts: Texts) -> Any:
        return [line.strip() for line in re.split(r"[\r\n]", texts.get(self.name, "")) if line.strip()] or None


@dataclass(frozen=True)
class Codes(Lines):
    """Lines such as `CR = yes`."""

    is_yes_or_no: bool = False

    @property
    def text(self) -> str:
        return "\n".join(self._stored)

    @property
    def _stored(self) -> dict[str, tuple[str, Any]]:
        """By line, so that a line which was not edited keeps its very value."""
        return {f"{code} = {_write_meaning(meaning)}": (code, meaning) for code, meaning in (self.value or {}).items()}

    def read(self, texts: Texts) -> Any:
        meanings, stored = {}, self._stored
        for line in super().read(texts) or ():
            code, meaning = stored.get(line) or self._read_line(line)
            if code in meanings:
                raise InvalidInputError(self.name, f"{show(code)} is listed twice; list it once.")
            meanings[code] = meaning
        return meanings or None

    def _read_line(self, line: str) -> tuple[str, Any]:
        code, _, meaning = (part.strip() for part in line.rpartition("="))
        if not (code and meaning):
            raise InvalidInputError(self.name, f"got {show(line)}; write a code, then =, then what it means.")
        words: dict[str, bool | None] = {"pending": None, **(_ANSWERS if self.is_yes_or_no else {})}
        as_number = number(meaning)  # but a site may be called 01
        return code, words.get(meaning.lower(), as_number if as_typed(as_number) == meaning else meaning)


def _write_meaning(meaning: object) -> str:
    return (
        "pending"
        if meaning is None
        else ("yes" if meaning else "no")
        if isinstance(meaning, bool)
        else as_typed(meaning)
    )


@dataclass(frozen=True)
class Keyed(Group):
    """Each part gives one key of a document. A blank leaves its key out."""

    keys: Sequence[str]

    def read(self, texts: Texts) -> Any:
        values = {key: part.read(texts) for key, part in zip(self.keys, self.parts, strict=True)}
        return {key: value for key, value in values.items() if value is not None} or None


def filled_with(mapping: Mapping, named: Sequence[str]) -> Keyed:
    """`named` has the trial's own factors and measures, such as strata.stage."""
    schema = Mapping.model_json_schema()

    def shape_of(field: _Schema) -> _Schema:
        shape = next(each for each in field.get("anyOf", [field]) if each.get("type") != "null")
        return dict(schema["$defs"][shape["$ref"].rpartition("/")[2]] if "$ref" in shape else shape)

    def group(path: tuple[str, ...], hint: str, fields: _Schema, values: Lookup[str, Any]) -> Keyed:
        parts = [part((*path, key), field, values.get(key)) for key, field in fields.items()]
        return Keyed(".".join(path), hint, True, parts, list(fields))

    def part(path: tuple[str, ...], field: _Schema, value: Any) -> Part:
        name, shape, hint = ".".join(path), shape_of(field), field.get("description", "")
        if "properties" in shape:
            unfit = () if path[0] in YES_OR_NO else _FOR_YES_OR_NO
            fields = {key: each for key, each in shape["properties"].items() if key not in unfit}
            return group(path, hint, fields, value or {})
        if shape["type"] == "object" and "$ref" in shape["additionalProperties"]:
            keys = [each.removeprefix(f"{name}.") for each in named if each.startswith(f"{name}.")]
            return group(path, hint, dict.fromkeys([*keys, *(value or ())], shape["additionalProperties"]), value or {})
        if shape["type"] == "object":
            return Codes(name, hint, True, value, "", "object", is_yes_or_no=path[0] in YES_OR_NO)
        if shape["type"] == "array":
            return Lines(name, hint, True, value, as_typed(field.get("default")), "array")
        options = [(each, each.replace("_", " ").capitalize()) for each in shape.get("enum", ())]
        options += [("true", "Yes"), ("false", "No")] * (shape["type"] == "boolean")
        return Input(name, hint, True, value, as_typed(field.get("default")), shape["type"], options)

    return group((), "", schema["properties"], mapping.model_dump(mode="json", exclude_defaults=True))
