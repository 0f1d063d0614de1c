"""The worked example of every design as a trial in progress, and one more that awaits review."""

from collections.abc import Iterator

from decision_engines import ENGINES, RefusedError, parse_design
from decision_engines.engine.kind import About
from decision_engines.trial.history import parse_history
from models.database import Database
from service.access.roles import Actor, Right
from service.conduct import patients, trials
from service.conduct.transactions import reading

_REVIEWED = {"review": "every_cohort", "sentinel": {"hours": 48}}


def load_demo(database: Database, actor: Actor) -> Iterator[tuple[str, str]]:
    """Each demo trial's id and its next step. One that is already there is left as it is."""
    for kind, each in ENGINES.items():
        yield _load(database, actor, f"DEMO-{kind.upper()}", each.about, None)
    escalating = next(each.about for each in ENGINES.values() if not parse_design(each.about.example).uses_efficacy)
    yield _load(database, actor, "DEMO-REVIEW", escalating, _REVIEWED)


def _load(database: Database, actor: Actor, trial_id: str, about: About, procedures: object) -> tuple[str, str]:
    design = parse_design(about.example)
    request = trials.NewTrial(trial_id=trial_id, title=f"Demo, with made-up data. {about.title}", design=design)
    try:
        trials.create(database, actor, request)
    except RefusedError as error:
        if error.code != "trial_exists":
            raise
    else:
        for patient in parse_history(about.example_history, design):
            fields = patient.model_dump(include={"arm", "toxicity", "efficacy"})
            patients.record(database, actor, trial_id, patient.patient_id, fields)
        if procedures:
            change = trials.NewProcedures.model_validate({"procedures": procedures, "reason": "To show a review."})
            trials.set_procedures(database, actor, trial_id, change)
    with reading(database, actor, trial_id, Right.READ_DATA, unblinds="decision") as trial:
        return trial_id, trial.decision().summary
