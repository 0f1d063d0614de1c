"""A patient's form: what it shows of their record, what was edited, and what someone else changed meanwhile."""

from dataclasses import dataclass
from typing import Any

from decision_engines import InvalidInputError
from decision_engines.trial.errors import show
from service.conduct.views import PatientRecord
from service.console import times, typed_time
from service.console.recorded import plain
from service.console.typed_values import as_typed
from service.console.visit import Visit
from service.intake.meaning import values

_LABELS = {
    "toxicity": "Dose-limiting toxicity (DLT)",
    "started_at": "Treatment started",
    "started_at_time": "Time of the first dose",
    "last_dose_at": "Last dose given",
    "last_dose_at_time": "Time of the last dose",
    "followed_until": "Left the trial",
    "efficacy": "Efficacy",
    "evaluable": "Evaluable",
    "efficacy_evaluable": "Response can be assessed",
    "arm": "Dose received",
    "given_amount": "Amount given",
    "incomplete_dose": "Dose cut short",
    "site": "Site",
}
_OF_A_NEW_PATIENT = {"evaluable": "yes", "efficacy_evaluable": "yes", "incomplete_dose": "no"}
_MOMENTS = ("started_at", "last_dose_at")
"""Each is typed as a day and a time."""
_CHOICES = {"yes": True, "no": False, "": None}


@dataclass(frozen=True)
class Change:
    name: str
    label: str
    before: str
    now: str
    entered: str | None
    """What this form's sender put there, if they edited it too."""


@dataclass(frozen=True)
class PatientForm:
    zone: str
    recorded: dict[str, str]
    """The form carries these back as `was.<name>`, which is how an edit is told from a value left alone."""
    texts: dict[str, str]
    """The record as it is now, under the sender's edits. So sending it again undoes nobody else's change."""
    changes: list[Change]


def fill(visit: Visit, patient: PatientRecord | None) -> PatientForm:
    # A time that comes back stays in the zone that it was typed in.
    zone = visit.text("started_at_zone") if visit.text("started_at_zone") in times.zones() else times.reader().zone
    with times.read_by({times.CHOSEN_COOKIE: zone}):
        recorded = dict.fromkeys(_LABELS, "") | (_write(patient) if patient else _OF_A_NEW_PATIENT)
    sent = [name for name in visit.form if name in _LABELS or name.startswith(("strata.", "measures."))]
    edits = {name: visit.text(name) for name in sent if was_edited(visit, *_list_parts(name))}
    changes = [
        Change(name, _LABELS.get(name, name.partition(".")[2]), visit.text(f"was.{name}"), now, edits.get(name))
        for name, now in recorded.items()
        if f"was.{name}" in visit.form and visit.text(f"was.{name}") != now
    ]
    return PatientForm(zone, recorded, recorded | edits, changes)


def was_edited(visit: Visit, *names: str) -> bool:
    return any(name in visit.form and visit.text(name) != visit.text(f"was.{name}") for name in names)


def read(visit: Visit) -> dict[str, Any]:
    optional = visit.filled("efficacy_evaluable", "incomplete_dose")
    names = ["toxicity", "efficacy", "evaluable", "arm", *optional, *({"given_amount"} & visit.form.keys())]
    fields: dict[str, Any] = {name: _value(name, visit.text(name)) for name in names}
    if strata := visit.group("strata"):
        fields["strata"] = strata
    if edited := [name for name in visit.form if name.startswith("measures.") and was_edited(visit, name)]:
        fields["measures"] = {name.partition(".")[2]: _value(name, visit.text(name)) for name in edited}
    # Sending a planned start again confirms the dose, so an unchanged one goes only if its box is ticked.
    if planned_start := visit.text("dosed_as_planned"):
        fields["started_at"] = planned_start
    for name in (name for name in _MOMENTS if was_edited(visit, *_list_parts(name))):
        day, time = map(visit.text, _list_parts(name))
        fields[name] = typed_time.read(visit, name, f"{day} {time}") if time else day or None
    fields |= {name: visit.text(name) or None for name in ("followed_until", "site") if was_edited(visit, name)}
    return fields | {"reason": visit.text("reason") or None}


def has_new_start(visit: Visit) -> bool:
    return was_edited(visit, *_list_parts("started_at"))


def _list_parts(name: str) -> list[str]:
    """Return the inputs that are read together with this one."""
    field = name.removesuffix("_time")
    return [field, f"{field}_time"] if field in _MOMENTS else [name]


def _write(patient: PatientRecord) -> dict[str, str]:
    texts = {
        name: plain(value) if isinstance(value, bool) else as_typed(value)
        for name, value in patient
        if name in _LABELS.keys() - {*_MOMENTS, "followed_until"}
    }
    for name in _MOMENTS:
        if moment := getattr(patient, name):
            texts |= {name: times.day(moment), f"{name}_time": times.clock(moment)}
    if patient.followed_until:
        texts["followed_until"] = times.day(patient.followed_until)
    texts |= {f"measures.{name}": as_typed(value) for name, value in (patient.measures or {}).items()}
    return texts | {f"strata.{factor}": level for factor, level in (patient.strata or {}).items()}


def _value(name: str, text: str) -> bool | float | None:
    try:
        return _CHOICES[text] if text in _CHOICES else values.number(text, None)
    except ValueError:
        raise InvalidInputError(name, f"got {show(text)}; write a plain number, such as 1234.5") from None
