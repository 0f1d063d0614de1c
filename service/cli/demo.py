"""The worked example of every design, as a trial in progress."""

from collections.abc import Iterator

from decision_engines import ENGINES, RefusedError, parse_design
from decision_engines.trial.history import parse_history
from models.database import Database
from service.access.roles import Actor, Right
from service.conduct import patients, trials
from service.conduct.transactions import reading


def load_demo(database: Database, actor: Actor) -> Iterator[tuple[str, str]]:
    """Each demo trial's id and its next step. One that is already there is left as it is."""
    for kind, engine in ENGINES.items():
        about, trial_id = engine.about, f"DEMO-{kind.upper()}"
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
        with reading(database, actor, trial_id, Right.READ_DATA, unblinds="decision") as trial:
            summary = trial.decision().summary
        yield trial_id, summary
