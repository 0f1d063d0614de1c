"""Which of an adverse event's fields a header stands for."""

import re
from functools import lru_cache

from service.intake.sheet import MAX_TEXT
from service.intake.vocabulary import plain

_CDISC = {
    "event_id": "aeseq",
    "term": "aeterm",
    "coded_term": "aedecod",
    "grade": "aetoxgr atoxgr",
    "severity": "aesev asev",
    "related": "aerel arel",
    "serious": "aeser aeshosp aesdisab aescong aesmie",
    "onset": "aestdtc aestdat astdt",
    "outcome": "aeout",
    "fatal": "aesdth",
    "life_threatening": "aeslife",
}
_VARIABLES = {name: field for field, names in _CDISC.items() for name in names.split()}
_EVENT = re.compile(r"\b(adverse|events?|reaction|aes?|teae|toxicity|tox)\b")
_IDLE = re.compile(
    r"\b(of|for|the|to|standard|is|was|it|this|by|in|yn|y n|yes no|nci|ctcae|ctc|meddra|v?\d+|version)\b"
)
# These are matched once the words for the event itself have been taken out.
_PLAIN = {
    "event_id": r"(event )?(id|no|number)|(event )?seq(uence)?( no| number)?",
    "term": r"event|(event )?((verbatim|reported)( term)?|term( reported| verbatim)?)|event description",
    "coded_term": r"(event )?((preferred|coded|dictionary derived) term|term coded|decod)",
    "grade": r"(event )?(max |maximum |worst |highest )?(severity )?(grade|grad|grado|gr)( severity)?",
    "severity": r"(event )?(max |maximum |worst )?(severity( intensity)?|intensity|sev)",
    "related": r"(event )?((study|drug|treatment|investigator|sponsor) )*"
    r"(rel|related(ness)?|relation(ship)?|causality|attribution)"
    r"( (study|trial|investigational|drug|treatment|product|medication|imp|ip|investigator|sponsor))*",
    "serious": r"(event )?(ser|serious(ness)?|sae)",
    "onset": r"(event )?(date )?(onset|start(ed)?)( date)?( time)?|event date",
    "outcome": r"(event )?outcome",
    "fatal": r"(event )?(fatal( outcome)?|(results|resulted) death)",
    "life_threatening": r"(event )?life threatening",
    # Under "Withdrawn", a unit's log more often means the patient or the drug.
    "withdrawn": r"entered error|event withdrawn",
}


def find_variable(header: str) -> str | None:
    """Return the field, if the header is CDISC's name for it, perhaps after a form's name, as in AE.AETERM."""
    return _VARIABLES.get(re.split(r"[._]", plain(header[:MAX_TEXT].strip()))[-1])


@lru_cache(maxsize=25_000)
def find_event_field(header: str) -> str | None:
    text = plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header[:MAX_TEXT])).replace("#", " no ")
    # A note in brackets is part of the name, as in "Term (coded)", unless it is a key to the values or their format.
    bare = re.sub(r"[(\[][^)\]]*(\d|/|=|yy)[^)\]]*[)\]]", " ", text)
    found = find_variable(header) or _match(text)
    return found or (None if re.search(r"disease|other|non\W?study|baseline", text) else _match(bare))


def _match(text: str) -> str | None:
    spaced = re.sub(r"[\W_]+", " ", text)
    name = " ".join(_IDLE.sub(" ", _EVENT.sub(" ", spaced)).split())
    if name in ("id", "no", "number") and not _EVENT.search(spaced):
        return None  # it is the patient's id, or the row's number
    if spaced.strip() == "toxicity":
        return None  # in a patient log, that is a yes or a no
    name = f"event {name}".strip() if _EVENT.search(spaced) else name
    return next((field for field, pattern in _PLAIN.items() if re.fullmatch(pattern, name)), None)
