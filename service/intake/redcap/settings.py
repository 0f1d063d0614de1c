"""The settings of a REDCap link, and what they ask of the trial's mapping."""

from typing import Annotated, Literal

from pydantic import Field

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document, Name, Serial
from service.common.outbound import Address
from service.intake.events.reading import mapping_for_events
from service.intake.mapping import EventMapping, LogMapping, Mapping

Minutes = Annotated[int, Field(strict=True, ge=1, le=1440)]


class WriteBack(Document):
    """A REDCap field to fill with each assignment, where it is blank."""

    field: Name
    value: Literal["arm", "dose", "randomization_number"]
    event: Name | None = None


def list_fields(mapping: LogMapping) -> list[str]:
    """Return the fields that the mapping reads. A checkbox is asked for by its own name, with no option's suffix."""
    names = [str(mapping.patient_id)]
    for source in mapping.sources().values():
        names += [source.field, *([source.final_when.field] if source.final_when else [])]
    return list(dict.fromkeys(name.partition("___")[0] for name in names))


def find_events_pulled(mapping: Mapping) -> EventMapping | None:
    """Return how REDCap's adverse events are read, if the mapping names any of their fields."""
    if mapping.events is None or not mapping.events.sources():
        return None
    codes = (*mapping.events.missing_codes, *mapping.missing_codes)
    return mapping_for_events(mapping).model_copy(update={"patient_id": mapping.patient_id, "missing_codes": codes})


class LinkSettings(Document):
    url: Address
    """The API's address, ending in /api/. Records are pulled from here alone."""
    project_id: Serial
    """A token or a trigger of any other project is refused."""
    sync_every_minutes: Minutes = 15
    write_back: WriteBack | None = None

    def is_same_project(self, stored_settings: str) -> bool:
        other = LinkSettings.model_validate_json(stored_settings)
        return (self.url, self.project_id) == (other.url, other.project_id)

    def check(self, mapping: Mapping) -> None:
        """Only the mapped fields are asked of REDCap, so that no name or date of birth ever leaves it."""
        if mapping.patient_id is None or not (mapping.toxicity or mapping.efficacy):
            raise InvalidInputError("mapping", "a REDCap link needs the mapping to name patient_id and an outcome.")
        for name in ("toxicity", "efficacy"):
            if (source := mapping.sources().get(name)) and source.final_when is None:
                problem = "a REDCap link needs it, so that an unfinished form is pending; name the _complete field."
                raise InvalidInputError(f"mapping.{name}.final_when", problem)
        events = find_events_pulled(mapping)
        if events and not ((events.term or events.coded_term) and (events.grade or events.severity)):
            raise InvalidInputError("mapping.events", "to pull events, a REDCap link needs their term and their grade.")
        if self.write_back and self.write_back.field in list_fields(mapping) + (list_fields(events) if events else []):
            raise InvalidInputError("write_back.field", "the mapping reads that field; write to one of its own.")
