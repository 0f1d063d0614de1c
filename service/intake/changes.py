"""Changing a mapping or a REDCap link. What a request leaves out is kept, and null clears it."""

from typing import Annotated, Any

from pydantic import BaseModel, Field, create_model

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Changes, Name
from service.intake.mapping import MOST_NAMED, NAMED, Column, EventMapping, Mapping, Source, Status

_CODES = ("values", "meanings", "true_from")
"""These say what one column's values mean, and could be wrong for another."""


def _changes_to(model: type[BaseModel], *inner: tuple[type[BaseModel], Any], **annotations: Any) -> Any:
    """Return a request with the model's fields, of which any that has a default may be null or left out."""
    replaced = {part | None: changes for part, changes in inner}
    fields: dict[str, Any] = {}
    for name, field in model.model_fields.items():
        annotation = annotations.get(name) or field.rebuild_annotation()
        annotation = next((changes for part, changes in replaced.items() if part == annotation), annotation)
        fields[name] = (
            (annotation, Field(description=field.description))
            if field.is_required()
            else (annotation | None, Field(None, description=field.description))
        )
    return create_model(f"{model.__name__}Changes", __base__=Changes, __doc__=Changes.__doc__, **fields)


_Source = _changes_to(Source, (Status, _changes_to(Status)))
_Named: Any = Annotated[dict[Name, _Source | None], Field(max_length=MOST_NAMED)]  # type: ignore[valid-type]
MappingChanges = _changes_to(
    Mapping,
    (Source, _Source),
    (EventMapping, _changes_to(EventMapping, (Column, _changes_to(Column)))),
    **dict.fromkeys(NAMED, _Named),
)


def merge(stored: dict[str, Any], changes: BaseModel | dict[str, Any]) -> dict[str, Any]:
    """`stored` has only what differs from the defaults. A list or a table of codes is replaced whole."""
    sent = changes if isinstance(changes, dict) else {name: getattr(changes, name) for name in changes.model_fields_set}
    if isinstance(changes, BaseModel) and sent.get("field") != stored.get("field", sent.get("field")):
        stored = _without_codes(stored, sent)
    merged = dict(stored)
    for name, value in sent.items():
        if value is None:
            merged.pop(name, None)
        elif isinstance(value, BaseModel) or name in NAMED:
            try:
                merged[name] = merge(stored.get(name, {}), value)
            except InvalidInputError as error:
                raise error.within(name) from None
        else:
            merged[name] = value
    return merged


def _without_codes(stored: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
    """To keep one column's codes for another, or to drop them, could each turn a yes into a no."""
    if sent.keys().isdisjoint(_CODES) and (name := next((each for each in _CODES if each in stored), None)):
        problem = f"it was set for {stored['field']}; send it again if it holds for {sent['field']}, or else send null."
        raise InvalidInputError(name, problem)
    return {name: value for name, value in stored.items() if name not in _CODES}
