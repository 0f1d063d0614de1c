"""Reading and setting a trial's mapping."""

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Changes, validated
from decision_engines.trial.wording import listing
from models.database import Database
from models.tables import MappingRow, RedcapRow
from service.access.roles import Actor, Right
from service.audit import Record
from service.conduct import blinding
from service.conduct.locked import LockedTrial
from service.conduct.transactions import changing, reading
from service.intake.changes import merge
from service.intake.choices import Choices
from service.intake.events.reading import mapping_for_events
from service.intake.importing import FILE_SETTINGS, FileOptions, Log, mapping_of, open_file, read_mapping
from service.intake.mapping import NAMED, EventMapping, Mapping
from service.intake.meaning.named import list_names
from service.intake.redcap.settings import LinkSettings

_SETTING = "set the mapping, by which every site's files are read"


def get_mapping(database: Database, actor: Actor, trial_id: str) -> Mapping:
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="mapping") as trial:
        if trial.blind:  # its value tables may tie kit codes to doses
            raise blinding.refusal("read the mapping")
        return mapping_of(trial)


def list_named_fields(database: Database, actor: Actor, trial_id: str) -> list[str]:
    """Return the factors and measures that this trial's mapping may name, such as strata.stage."""
    with reading(database, actor, trial_id, Right.DIRECT, unblinds=None) as trial:
        return list(list_names(trial.state))


def set_mapping(database: Database, actor: Actor, trial_id: str, mapping: Mapping) -> Mapping:
    """Replace the whole of it."""
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        return _store(trial, actor, mapping)


def change_mapping(database: Database, actor: Actor, trial_id: str, changes: Changes) -> Mapping:
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        actor.require_every_site(_SETTING)  # first, since a refusal below may quote the mapping
        stored = mapping_of(trial).model_dump(exclude_defaults=True)
        return _store(trial, actor, validated(Mapping, merge(stored, changes)))


def _store(trial: LockedTrial, actor: Actor, mapping: Mapping) -> Mapping:
    actor.require_every_site(_SETTING)
    if mapping.efficacy and trial.design.efficacy_scale.type != "binary":
        mapping.efficacy.refuse_yes_or_no_options("efficacy")
    names = list_names(trial.state)
    for name in mapping.sources():
        if name.partition(".")[0] in NAMED and name not in names:
            raise InvalidInputError(
                name, f"this trial has no such factor or measure; it has {listing(names) or 'none'}."
            )
    if link := trial.session.get(RedcapRow, trial.id):
        LinkSettings.model_validate_json(link.settings).check(mapping)
    old, new = mapping_of(trial).model_dump(mode="json"), mapping.model_dump(mode="json")
    if old != new:
        trial.session.merge(MappingRow(trial_id=trial.id, document=mapping.model_dump_json()))
        trial.log(Record("mapping_set", old=old, new=new))
    return mapping


def keep_choices(
    database: Database,
    actor: Actor,
    trial_id: str,
    content: bytes,
    options: FileOptions,
    choices: Choices,
    log: Log = "patients",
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
    if log == "events":
        own = stored.events or EventMapping()
        picked = open_file(content, mapping_for_events(stored), options, choices)[1]
        kept = own.model_dump(include={*FILE_SETTINGS, "missing_codes"})
        return set_mapping(
            database, actor, trial_id, stored.model_copy(update={"events": picked.model_copy(update=kept)})
        )
    _, mapping = open_file(content, stored, options, choices)
    return set_mapping(
        database, actor, trial_id, mapping.model_copy(update=stored.model_dump(include=set(FILE_SETTINGS)))
    )
