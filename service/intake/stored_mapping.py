"""Reading and setting a trial's mapping."""

from decision_engines import InvalidInputError
from models.database import Database
from models.tables import MappingRow, RedcapRow
from service.access.roles import Actor, Right
from service.audit import Record
from service.conduct import blinding
from service.conduct.transactions import changing, reading
from service.intake.choices import Choices
from service.intake.importing import FILE_SETTINGS, FileOptions, mapping_of, open_file, read_mapping
from service.intake.mapping import Mapping
from service.intake.redcap.settings import LinkSettings


def get_mapping(database: Database, actor: Actor, trial_id: str) -> Mapping:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="mapping") as trial:
        if trial.blind:  # its value tables may tie kit codes to doses
            raise blinding.refusal("read the mapping")
        return mapping_of(trial)


def set_mapping(database: Database, actor: Actor, trial_id: str, mapping: Mapping) -> Mapping:
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        actor.require_every_site("set the mapping, by which every site's files are read")
        if mapping.efficacy and trial.design.efficacy_scale.type != "binary":
            mapping.efficacy.refuse_yes_or_no_options("efficacy")
        if link := trial.session.get(RedcapRow, trial_id):
            LinkSettings.model_validate_json(link.settings).check(mapping)
        old, new = mapping_of(trial).model_dump(mode="json"), mapping.model_dump(mode="json")
        if old != new:
            trial.session.merge(MappingRow(trial_id=trial_id, document=mapping.model_dump_json()))
            trial.log(Record("mapping_set", old=old, new=new))
    return mapping


def keep_choices(
    database: Database, actor: Actor, trial_id: str, content: bytes, options: FileOptions, choices: Choices
) -> Mapping:
    """Keep the columns and meanings that were picked for this file, but not its sheet or its date order."""
    actor.require(Right.DIRECT, trial_id)
    with reading(database, actor, trial_id, Right.DIRECT, unblinds=None) as trial:
        if trial.session.get(RedcapRow, trial_id):
            problem = (
                "REDCap is read by it, so this file's columns could break the link, and were not kept. "
                "You can still confirm the import with them."
            )
            raise InvalidInputError("mapping", problem)
    stored = read_mapping(database, actor, trial_id, choices)
    _, mapping = open_file(content, stored, options, choices)
    return set_mapping(
        database, actor, trial_id, mapping.model_copy(update=stored.model_dump(include=set(FILE_SETTINGS)))
    )
