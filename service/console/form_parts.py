"""The parts of a design's form. Each is named by its dotted field, and reads its own value back."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show
from service.console.typed_values import as_typed, entries, number, numbers, span, span_as_typed

Texts = Mapping[str, str]


@dataclass(frozen=True)
class Part(ABC):
    drawn_as: ClassVar[str]
    name: str
    hint: str
    may_be_none: bool
    """Then a blank switches it off. Otherwise a blank takes the default."""

    @property
    def key(self) -> str:
        return self.name.rpartition(".")[2]

    @abstractmethod
    def inputs(self) -> Iterator["Input"]: ...

    @abstractmethod
    def read(self, texts: Texts) -> Any:
        """None if it is blank."""

    def is_filled(self, texts: Texts) -> bool:
        return any(texts.get(each.name) for each in self.inputs())

    def was_sent(self, texts: Texts) -> bool:
        return any(each.name in texts for each in self.inputs())


@dataclass(frozen=True)
class Input(Part):
    drawn_as = "input"
    value: Any
    """What the form is filled with."""
    default: str
    holds: str
    """A JSON schema's type; "words" or "lines" for a list of text; or, for a count, "span" or "one_or_more"."""
    choices: Sequence[tuple[str, str]] = ()

    @property
    def text(self) -> str:
        if self.holds == "lines":
            return "\n".join(self.value or ())
        return span_as_typed(self.value) if self.holds == "span" else as_typed(self.value)

    def inputs(self) -> Iterator["Input"]:
        yield self

    def read(self, texts: Texts) -> Any:
        if not (text := texts.get(self.name)):
            return None
        if text == self.text:  # so that a word with a comma in it stays one word
            return self.value
        match self.holds:
            case "string":
                return text
            case "boolean":
                return {"true": True, "false": False}.get(text, text)
            case "words":
                return entries(text)
            case "lines":
                return [line.strip() for line in text.splitlines() if line.strip()]
            case "span":
                return span(text, self.name)
            case "one_or_more":
                return given[0] if len(given := numbers(text, self.name)) == 1 else given
            case "array":
                return numbers(text, self.name)
        return number(text)


@dataclass(frozen=True)
class Group(Part):
    drawn_as = "group"
    parts: Sequence[Part]

    def inputs(self) -> Iterator[Input]:
        for part in self.parts:
            yield from part.inputs()

    def read(self, texts: Texts) -> Any:
        return self.fields(texts) if self.is_filled(texts) else None

    def fields(self, texts: Texts) -> dict[str, Any]:
        """One that the form did not send keeps its default, so that no rule is switched off by omission."""
        values = [(part, part.read(texts)) for part in self.parts if part.was_sent(texts)]
        return {part.key: value for part, value in values if value is not None or part.may_be_none}


@dataclass(frozen=True)
class Switched(Group):
    """Its fields all have defaults, so blanks alone could not tell on from off."""

    drawn_as = "switched"
    switch: Input

    def inputs(self) -> Iterator[Input]:
        yield self.switch
        yield from super().inputs()

    def read(self, texts: Texts) -> Any:
        if self.switch.read(texts) is True:
            return self.fields(texts)
        if any(texts.get(each.name) not in (None, "", each.text) for each in super().inputs()):
            raise InvalidInputError(self.name, "it is switched off, but has new values; choose Yes, or clear them.")
        return None


@dataclass(frozen=True)
class Either(Group):
    """A field that has two forms."""

    drawn_as = "either"

    def read(self, texts: Texts) -> Any:
        given = [part.read(texts) for part in self.parts if part.is_filled(texts)]
        if len(given) > 1:
            raise InvalidInputError(self.name, "it is given in two ways; clear one.")
        return next(iter(given), None)


@dataclass(frozen=True)
class Rows(Group):
    """A list, with spare rows at its end."""

    drawn_as = "rows"
    is_alone: bool = field(default=True, kw_only=True)
    """It is not one of a field's two forms."""

    @property
    def grows(self) -> bool:
        """A field of the design itself is read back with as many rows as were typed."""
        return self.is_alone and self.name.count(".") == 1 and self.name.startswith("design.")

    def read(self, texts: Texts) -> Any:
        texts = self.close_up(texts)
        return [row.read(texts) for row in self.parts if row.is_filled(texts)] or None

    def close_up(self, texts: Texts) -> Texts:
        """Move the blank rows to the end, so that a fault is shown at the row that has it."""
        moved = sorted(self.parts, key=lambda row: not row.is_filled(texts))
        sources = (cell for row in moved for cell in row.inputs())
        return {
            cell.name: texts[old.name] for cell, old in zip(self.inputs(), sources, strict=True) if old.name in texts
        }


@dataclass(frozen=True)
class NamedRows(Rows):
    """A mapping, as rows of a name and its levels."""

    def read(self, texts: Texts) -> Any:
        found: dict[str, Any] = {}
        for row in super().read(texts) or ():
            if len(row) < 2:
                raise InvalidInputError(self.name, "a row needs both a name and its levels; fill it in, or clear it.")
            if row["name"] in found:
                raise InvalidInputError(self.name, f"{show(row['name'])} is listed twice; list it once.")
            found[row["name"]] = row["levels"]
        return found or None
