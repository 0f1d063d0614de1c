"""The API's field names and code words, as a person would say them.

Only a name that some document has is reworded, and nothing in quotation marks, so a user's own text stays as it is.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import get_args

from pydantic import BaseModel

from decision_engines import InvalidInputError
from decision_engines.trial.fields import Document

ACTIONS = {
    "suspend": "Suspend enrollment",
    "resume": "Resume",
    "reopen_trial": "Go back to dose finding",
    "set_next_dose": "Set the next dose",
    "close_arm": "Close an arm",
    "reopen_arm": "Reopen an arm",
    "close_cohort": "Close the cohort",
    "select_dose": "Select the dose",
    "end_trial": "End the trial",
    "expand": "Add an expansion",
    "open_backfill": "Open backfill",
    "close_backfill": "Close backfill",
    "lift_rule": "Lift the rule",
    "lock": "Lock the ended trial",
    "unlock": "Unlock the trial",
}
"""Each override, as the console names it."""
_FIELDS = {
    "started_at": "start of treatment",
    "last_dose_at": "last dose",
    "followed_until": "day of leaving",
    "final_when": "status column",
    "expires_at": "expiry",
    "all_sites": "shown to every site",
}
_PHRASES = {
    r"(?<=[.;]) GET /v1/\S+ lists them\.": "",
    r";$": ".",
    r"^after_decision: the": "The",
    r"\b(?:Input|String|List|Value|Dictionary) should\b": "It should",
    r"\ba valid integer\b": "a whole number",
    r"\ba valid (?=number|list)": "a ",
    r'\bgot (?:null|"")(?=[.;])': "it is blank",
    r"\bor null while\b": "or leave it blank while",
    r" \((?:If-Match|dry_run|started_at)\)": "",
}
_PATH = r"[a-z][a-z0-9_]*(?:\.\w+)*"
_QUOTED_OR_NAME = re.compile(
    rf'"(?:[^"\\]|\\.)*"|(?:^|(?<=\. ))(?P<lead>{_PATH})(?=: )|(?<![\w./@-])(?P<name>{_PATH})(?![\w/@-])'
)


def label(path: str) -> str:
    """A dotted field, as its form names it."""
    words = ": ".join(map(field, path.removeprefix("design.").split("."))).replace(": (", " (")
    return re.sub(r"(?i)\b(ess|med|mtd|mud|poc)\b", lambda found: found[0].upper(), words[:1].upper() + words[1:])


def field(name: str) -> str:
    return _FIELDS.get(name, name.replace("_", " "))


def code(word: str) -> str:
    """A value that may be one of a fixed set of code words."""
    return field(word) if word in _list_names() else word


def sentence(text: str) -> str:
    """One of the service's own sentences, written for a program's author."""
    for phrase, replacement in _PHRASES.items():
        text = re.sub(phrase, replacement, text)
    return _QUOTED_OR_NAME.sub(_reword, text)


def error(refusal: object) -> str:
    if not isinstance(refusal, InvalidInputError):
        return sentence(str(refusal))
    if refusal.field == "body":  # the fault is in no one field
        problem = sentence(refusal.problem)
        return problem[:1].upper() + problem[1:]
    place = label(_number_entries(refusal.field)) if re.fullmatch(r"[a-z]\w*(\..+)?", refusal.field) else refusal.field
    return f"{place}: {sentence(refusal.problem)}"


def _reword(found: re.Match[str]) -> str:
    path = found["lead"] or found["name"]
    if not path:
        return found[0]
    first, *others = path.split(".")
    if first not in _list_names():
        return path
    if found["lead"]:
        return label(_number_entries(path))
    if "_" in path and path in ACTIONS:
        return f"“{ACTIONS[path]}”"
    return " ".join(map(field, [first, *others])) if _list_names().issuperset(others) else path


def _number_entries(path: str) -> str:
    """A program counts a list's entries from 0, and a person from 1."""
    return re.sub(r"(?<=\.)[0-9]{1,9}(?=\.|$)", lambda found: f"(entry {int(found[0]) + 1})", path)


@cache
def _list_names() -> frozenset[str]:
    """Every document's fields, and the code words that they take."""
    fields = [each for model in _list_subclasses(Document) for each in model.model_fields.items()]
    return frozenset(word for name, about in fields for word in (name, *_list_literals(about.annotation)))


def _list_subclasses(model: type[BaseModel]) -> Iterator[type[BaseModel]]:
    for each in model.__subclasses__():
        yield each
        yield from _list_subclasses(each)


def _list_literals(annotation: object) -> Iterator[str]:
    for each in get_args(annotation):
        yield from [each] if isinstance(each, str) else _list_literals(each)
