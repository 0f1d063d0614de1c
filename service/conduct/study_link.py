"""The study behind a trial's design. The trail's first entry records it, with a hash of its request and results."""

import hashlib
import json

from sqlalchemy.orm import Session

from decision_engines import Design, InvalidInputError
from decision_engines.simulation.study import Study
from decision_engines.trial.errors import show
from models.tables import AuditRow, JobRow
from service import audit
from service.access.ownership import visible
from service.access.roles import Actor
from service.conduct.stored import StoredTrial


def record(session: Session, actor: Actor, study_id: str, design: Design) -> dict[str, object]:
    """`design` is as the trial will store it."""
    row = session.scalar(visible(actor, JobRow).filter_by(kind="study", id=study_id))
    if row is None or row.result is None:
        problem = f"there is no finished study {show(study_id)}; GET /v1/studies lists them."
        raise InvalidInputError("study_id", problem)
    if not Study.model_validate_json(row.result).has_run(design):
        raise InvalidInputError(
            "study_id", "that study did not run this design; study it as it is now, or leave this out."
        )
    return {"study_id": row.id, "study_sha256": hashlib.sha256(f"{row.request}\n{row.result}".encode()).hexdigest()}


def study_of(trial: StoredTrial) -> str | None:
    creation = trial.session.get(AuditRow, (audit.chain_of(trial.id), 1))
    return json.loads(creation.new).get("study_id") if creation else None
