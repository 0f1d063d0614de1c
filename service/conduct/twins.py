"""Two ids that differ only in capitals, or in how an accent is encoded, are one patient's.

The rule is no part of `apply`, so a stored trial that holds both still verifies.
"""

import unicodedata
from collections.abc import Iterable

from decision_engines import RefusedError
from decision_engines.conduct.enrollment.reservations import list_standing
from decision_engines.trial.errors import show
from decision_engines.trial.patients import list_ids
from service.conduct import sites
from service.conduct.stored import StoredTrial


def refuse_twins(trial: StoredTrial, patient_ids: Iterable[str]) -> None:
    """Refuse an id that is not on record, if it is another spelling of one that is, or of one that is reserved."""
    on_record = set(list_ids(trial.state.patients))
    if not (new_ids := [patient_id for patient_id in patient_ids if patient_id not in on_record]):
        return
    reserved = [place.patient_id for place in list_standing(trial.state)]
    spellings = {_fold(patient_id): patient_id for patient_id in (*reserved, *sorted(on_record))}
    for patient_id in new_ids:
        twin = spellings.get(_fold(patient_id), patient_id)
        if twin == patient_id:
            continue
        if twin in trial.sites.hidden:
            raise sites.taken()
        message = (
            f"patient_id: {show(patient_id)} differs from {show(twin)}, who is "
            f"{'on record' if twin in on_record else 'reserved'}, only in capitals or in how an accent is encoded. "
            "Use that id if this is the same patient, and otherwise one that is clearly different."
        )
        raise RefusedError("patient_id_taken", message)


def _fold(patient_id: str) -> str:
    """Unicode's canonical caseless form."""
    return unicodedata.normalize("NFD", unicodedata.normalize("NFD", patient_id).casefold())
