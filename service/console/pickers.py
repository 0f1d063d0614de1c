"""The preview's lists, from which a person picks each field's column and each value's meaning."""

import json
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote, unquote

from starlette.datastructures import FormData

from service.conduct.blinding import HIDDEN_COLUMNS
from service.conduct.file_reading import FileReading, ValueRead
from service.conduct.views import Trial
from service.intake.importing import Log
from service.intake.mapping import DRUGS, YES_OR_NO
from service.intake.meaning.answers import NOT_EVALUABLE

Options = list[tuple[str, str]]

LABELS = {
    "patient_id": "Patient id",
    "arm": "Dose level or arm",
    "dose": "Dose amount",
    "dose_a": "Dose of the first drug",
    "dose_b": "Dose of the second drug",
    "given_amount": "Amount given, if not on the list",
    "incomplete_dose": "Dose cut short",
    "toxicity": "Toxicity",
    "efficacy": "Efficacy",
    "evaluable": "Evaluable for toxicity",
    "efficacy_evaluable": "Evaluable for efficacy",
    "started_at": "Start of treatment",
    "last_dose_at": "Last dose of the course",
    "followed_until": "Followed until",
    "cohort": "Cohort",
    "track": "Track",
    "site": "Site",
}
EVENT_LABELS = {
    "patient_id": "Patient id",
    "event_id": "Event number",
    "term": "Term, as reported",
    "coded_term": "Term, as coded",
    "grade": "Grade",
    "severity": "Severity",
    "related": "Related to the treatment",
    "serious": "Serious",
    "onset": "Onset",
    "outcome": "Outcome",
    "fatal": "Fatal",
    "life_threatening": "Life-threatening",
    "withdrawn": "Entered in error",
}
_YES_OR_NO = [("yes", "yes"), ("no", "no")]
_EVENT_OPTIONS = {
    **dict.fromkeys(("related", "serious", "fatal", "life_threatening", "withdrawn"), _YES_OR_NO),
    **{field: [(str(grade), f"grade {grade}") for grade in range(1, 6)] for field in ("grade", "severity")},
    "outcome": [("fatal", "fatal"), ("not fatal", "not fatal")],
}
_NONE, _LONGEST_NAME, _MOST_COLUMNS = "none", 100, 1000
_ANSWERS = {"yes": True, "no": False, "pending": None, NOT_EVALUABLE: NOT_EVALUABLE, "placebo": "placebo"}


@dataclass(frozen=True)
class Menu:
    name: str
    label: str
    options: Options
    chosen: str


@dataclass(frozen=True)
class Picker:
    """One field."""

    column: Menu
    values: list[tuple[str, ValueRead, Menu | None]]
    """Each with its column."""
    more_values: int


def picked(form: FormData) -> dict[str, Any]:
    """What the lists say, in the shape of `Choices`. A meaning lapses when another column is picked."""
    columns: dict[str, str | None] = {}
    meanings: dict[str, dict[str, Any]] = {}
    given = [(name.split(":"), value) for name, value in form.items() if isinstance(value, str) and value]
    for parts, value in given:
        if len(parts) == 2 and parts[0] == "column":
            columns[parts[1]] = None if value == _NONE else value.removeprefix("=")
    for parts, value in given:
        if len(parts) == 4 and parts[0] == "meaning":
            field, column, code = map(unquote, parts[1:])
            if field not in columns and column in columns.values():
                continue
            if columns.setdefault(field, column) == column:
                meanings.setdefault(field, {})[code] = _meaning(value)
    return {"columns": columns, "meanings": meanings}


def _meaning(option: str) -> Any:
    try:
        return _ANSWERS[option] if option in _ANSWERS else float(option)
    except ValueError:
        return option


def of(reading: FileReading, choices: dict[str, Any], trial: Trial, log: Log) -> list[Picker]:
    names = [each for each in dict.fromkeys(reading.columns) if len(each) <= _LONGEST_NAME][:_MOST_COLUMNS]
    hidden = [*(() if trial.design else HIDDEN_COLUMNS)]
    pickers = []
    for field, label in (EVENT_LABELS if log == "events" else LABELS).items():
        read = [each for each in reading.fields if each.field == field]
        if field in hidden or not (_is_needed(field, trial) or read or field in choices["columns"]):
            continue
        found = " and ".join(each.column for each in read) or "none"
        options = [("", "Find it by its header" if field in choices["columns"] else f"As found: {found}")]
        options += [(_NONE, "No column")] * (field != "patient_id") + [(f"={name}", name) for name in names]
        column = choices["columns"].get(field, "")
        chosen = _NONE if column is None else column and f"={column}"
        values = [
            (each.column, value, _menu(field, each.column, value, choices, trial) if each is read[0] else None)
            for each in read
            for value in each.values
        ]
        pickers.append(
            Picker(Menu(f"column:{field}", label, options, chosen), values, sum(each.more_values for each in read))
        )
    return pickers


def _is_needed(field: str, trial: Trial) -> bool:
    if field in DRUGS:
        return trial.design is not None and trial.design.grid is not None
    if field == "last_dose_at":
        return trial.procedures.counts_from_last_dose
    return trial.reads_efficacy or not field.startswith("efficacy")


def _menu(field: str, column: str, value: ValueRead, choices: dict[str, Any], trial: Trial) -> Menu | None:
    meanings, options = choices["meanings"].get(field, {}), _options(field, trial)
    is_settled = value.meaning is not None and value.value not in meanings
    if max(len(column), len(value.value)) > _LONGEST_NAME or (is_settled and not options):
        return None
    options += [("pending", "pending")] + [(NOT_EVALUABLE, NOT_EVALUABLE)] * (field in ("toxicity", "efficacy"))
    now = json.dumps(meanings[value.value]) if value.value in meanings else None
    chosen = next((option for option, _ in options if json.dumps(_meaning(option)) == now), "")
    name = ":".join(["meaning", field, quote(column, safe=""), quote(value.value, safe="")])
    return Menu(
        name,
        f"Meaning of {value.value} in {column}",
        [("", "As read" if value.meaning else "Choose"), *options],
        chosen,
    )


def _options(field: str, trial: Trial) -> Options:
    design = trial.design
    if design and design.grid and field in DRUGS:
        drug, amounts = design.grid.drugs[DRUGS.index(field)], {pair[DRUGS.index(field)] for pair in design.grid.pairs}
        return [(f"{amount!r} {drug.unit or 'units'}", drug.with_unit(amount)) for amount in sorted(amounts)]
    if design and field in ("arm", "dose") and (design.dose_labels or not design.has_amounts):
        return [(design.name(arm), design.name(arm)) for arm in design.ladder.arms]
    if design and field in ("arm", "dose"):
        texts = {arm: repr(design.dose(arm).amount) if arm else "placebo" for arm in design.ladder.arms}
        return [(str(arm) if field == "arm" else amount, design.name(arm)) for arm, amount in texts.items()]
    is_scored = field == "efficacy" and trial.endpoint.type != "binary"
    return list(_YES_OR_NO if field in YES_OR_NO and not is_scored else _EVENT_OPTIONS.get(field, ()))
