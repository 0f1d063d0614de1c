"""Reading and setting a trial's mapping."""

from models.database import Database
from models.tables import MappingRow, RedcapRow
from service.access.roles import Actor, Right
from service.audit import Record
from service.conduct import blinding
from service.conduct.transactions import changing, reading
from service.intake.choices import Choices
from service.intake.importing import FileOptions, mapping_of, opened
from service.intake.mapping import Mapping
from service.intake.redcap.settings import LinkSettings


def get_mapping(database: Database, actor: Actor, trial_id: str) -> Mapping:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="mapping") as trial:
        if trial.blind:  # its value tables may tie kit codes to doses
            raise blinding.refusal("read the mapping")
        return mapping_of(trial)


def set_mapping(database: Database, actor: Actor, trial_id: str, mapping: Mapping) -> Mapping:
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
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
    """Make the way that this file is read the trial's mapping."""
    actor.require(Right.DIRECT, trial_id)
    _, mapping = opened(database, actor, trial_id, content, options, choices)
    return set_mapping(database, actor, trial_id, mapping)
