"""Recorded values, and what an audit entry changed, in a person's words."""

import re
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import Any

from decision_engines.trial.procedures import Procedures
from decision_engines.trial.wording import percent
from service.audit import AuditEntry
from service.conduct.views import DesignVersion
from service.console import times, words

_STORED_TIME = re.compile(r"\d{4}-\d\d-\d\dT[\d:.]+(Z|\+00:00)")
_UNSET: dict[str, object] = {
    "given_amount": "none",
    "last_dose_at": None,
    "incomplete_dose": False,
    "stopping_rules": [],
}
_UNSET |= {"sentinel.gap_applies": "first_cohort", "sentinel.counted_from": "first_dose", "sentinel.arms": "all"}
_UNSET |= {"design.dose_labels": []}
"""A record leaves these fields out once they are cleared."""
_GOES_WITHOUT_SAYING = {"evaluable": True, "efficacy_evaluable": True, "incomplete_dose": False, "withdrawn": False}
_FOR_PROGRAMS = re.compile(
    r"patient_id|event_id|cohort_given|action|is_committees|seed_generation|headings|submitted_design\..*"
    r"|(proposed|approved)\.next_dose\.(arm|amount|unit)"
)
_TYPED = ("site", "reference", "title", "url", "name", "dose_unit", "term", "rule")
_CODES = ("cautions", "confirmed", "code", "field")


def flattened(document: dict[Any, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested fields under dotted names."""
    for name, value in document.items():
        yield from flattened(value, f"{prefix}{name}.") if isinstance(value, dict) else [(f"{prefix}{name}", value)]


def plain(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, dict):
        fields = (f"{_name(name)} {_recorded(name, each, {})}" for name, each in flattened(value) if each is not None)
        return f"({', '.join(fields)})"
    if isinstance(value, list | tuple):
        return ", ".join(f"[{plain(each)}]" if isinstance(each, list | tuple) else plain(each) for each in value)
    return "pending" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)


def name_doses(versions: Iterable[DesignVersion]) -> dict[int, str]:
    """An arm that an amendment gave another amount is left out, since an old entry may mean either."""
    names: dict[int, set[str]] = {}
    for version in versions:
        for arm in version.design.arms:
            names.setdefault(arm, set()).add(version.design.name(arm))
    return {arm: found.pop() for arm, found in names.items() if len(found) == 1}


def headline(entry: AuditEntry) -> str:
    subject = words.ACTIONS.get(entry.subject or "") if entry.action == "override_applied" else entry.subject
    what = entry.action.replace("_", " ").capitalize().replace("Redcap", "REDCap")
    return f"{what}: {subject}" if subject else what


def differences(old: object, new: object, doses: Mapping[int, str] | None = None) -> str:
    before, after = (dict(flattened(each)) if isinstance(each, dict) else {} for each in (old, new))
    after = {name: value for name, value in _UNSET.items() if before.get(name)} | after
    after = dict.fromkeys(name for name in before if name.startswith("measures.")) | after
    doses, changes = doses or {}, []
    for name, value in after.items():
        was = before.get(name)
        is_unsaid = was is None and (value in ([], {}) or value is _GOES_WITHOUT_SAYING.get(name))
        if value == was or is_unsaid or _FOR_PROGRAMS.fullmatch(name):
            continue
        if name.startswith("probabilities.") and isinstance(value, int | float):
            arm = int(name.removeprefix("probabilities."))
            changes += [f"chance of {_recorded('arm', arm, doses)}: {percent(value)}"] * (value < 1)
        else:
            earlier = "" if was is None else f"{_recorded(name, was, doses)} → "
            changes.append(f"{_name(name)}: {earlier}{_recorded(name, value, doses)}")
    return "; ".join(changes)


def _name(path: str) -> str:
    """The names of sites, strata and a mapping's values are a user's own."""
    path = {"arm": "dose", "arms": "doses"}.get(path, path).removeprefix("design.").removesuffix(".label")
    parts = path.split(".")
    own = next(
        (index + 1 for index, part in enumerate(parts) if part in ("sites", "strata", "values", "measures")), len(parts)
    )
    return " ".join([*map(words.field, parts[:own]), *filter(None, [".".join(parts[own:])])])


def _recorded(path: str, value: object, doses: Mapping[int, str]) -> str:
    """A field is known for a time or a code by its name, since a user's text may look like one."""
    name = path.rpartition(".")[2]
    if isinstance(value, list) and name in ("arms", *_CODES):
        return ", ".join(_recorded(name, each, doses) for each in value) or "none"
    if name == "stopping_rules" and value:
        rules = Procedures.model_validate({name: value}).stopping_rules
        return " ".join(f"“{rule.name}”: {rule.describe()}" for rule in rules)
    if name in ("arm", "arms") and isinstance(value, int):
        return doses.get(value, f"arm {value}")
    if not isinstance(value, str):
        return "none" if value in (None, []) and name not in ("toxicity", "efficacy", "value") else plain(value)
    if name.endswith(("_at", "_until", "onset")) and _STORED_TIME.fullmatch(value):
        show = times.day_or_time if name in ("started_at", "last_dose_at", "followed_until", "onset") else times.when
        return show(datetime.fromisoformat(value), seconds=True)
    if name in ("summary", "message"):
        return localized(value)
    if name in _CODES:
        return words.field(value)
    return value if name in (*_TYPED, "patient_id", "column") or path.startswith("strata.") else words.code(value)


def localized(sentence: object) -> str:
    """A decision's sentence. What a person typed follows a colon, and is left as it is."""
    own, colon, rest = times.localized(sentence).partition(": ")
    return words.sentence(own) + colon + rest
