"""The history notation: `1NNN 2ENT` is a cohort at arm 1, then one at arm 2."""

import re

from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.fields import MAX_PATIENTS
from decision_engines.trial.patients import Patient

LETTERS = {"N": (False, False), "E": (True, False), "T": (False, True), "B": (True, True)}
"""Each letter's (efficacy, toxicity)."""

_GROUP = re.compile(r"\s*([0-9]{1,6})\s*((?:[NETB]\s*)+)", re.IGNORECASE)
_FORM = (
    "Write each cohort as its arm and then a letter a patient "
    "(N neither, E efficacy, T toxicity, B both), as in 1NNN 2ENT."
)


def parse_history(history: str, design: Design) -> list[Patient]:
    """The patients of a history, named P1, P2, ..., with one cohort a group, and any placebo after it."""
    patients: list[Patient] = []
    text = history.rstrip()
    position = cohort = 0
    while position < len(text):
        group = _GROUP.match(text, position)
        if group is None:
            raise InvalidInputError(
                "history", f"cannot read {show(text[position:].strip())} at character {position + 1}. {_FORM}"
            )
        if design.efficacy_scale.type != "binary":
            raise InvalidInputError(
                "history",
                f"letters cannot give {design.efficacy_scale.type} efficacy; send patients instead.",
            )
        arm, letters = int(group[1]), "".join(group[2].upper().split())
        design.check_arm(arm, "history")
        if len(patients) + len(letters) > MAX_PATIENTS:
            raise InvalidInputError("history", f"it holds over {MAX_PATIENTS} patients.", "limit_exceeded")
        joins_last = arm == 0 and design.has_cohort_placebo
        if joins_last and not cohort:
            raise InvalidInputError("history", "write placebo after the rest of its cohort, as in 1NNN 0N.")
        position, cohort = group.end(), cohort + (not joins_last)
        for letter in letters:
            efficacy, toxicity = LETTERS[letter]
            name = f"P{len(patients) + 1}"
            patients.append(Patient(patient_id=name, arm=arm, efficacy=efficacy, toxicity=toxicity, cohort=cohort))
    return patients
