"""The only code that reads the project's own sentences. Everything else uses codes and values.

A stored decision holds its times, its patients' ids and the reasons that people typed only inside sentences, and it can
never be rewritten. This module finds them there, to show a time in the reader's zone and to hide what a reader may not
see. It must go on recognizing the sentences of every release.
"""

import re
from collections.abc import Callable, Collection
from datetime import datetime
from functools import cache

from decision_engines import Decision
from decision_engines.trial import wording

_TIME = re.compile(r"(?:(?<= until )|(?<= at ))(\d{4}-\d\d-\d\d \d\d:\d\d) UTC(?=[,.])")
# What a person typed always follows a colon, and runs to the end. These two colons quote a decision instead.
_QUOTATION = re.compile(r"(?<!The advice was)(?<!It is now): ")
_ONE, _SEVERAL = "a patient at another site", "patients at other sites"
_RUN = re.compile(f"{_ONE}(?:(?:, | and ){_ONE})+")
# A number with a word like these beside it is a measure, and so is no id.
_MEASURE = re.compile(
    r"\d{4}-\d\d-\d\d(?: \d\d:\d\d)?|\b(?:arm|cohort|cycle|day|grade|level) \d+\b"
    r"|\b\d+(?:\.\d+)?(?:%|-day| (?:days|hours|more|patients?|mg|kg)\b)",
    re.IGNORECASE,
)
_LOOKS_ORDINARY = re.compile(r"[1-9]\d*(?:\.\d+)?|0(?:\.\d+)?|[^\W\d_]+")


def replace_times(sentence: str, show: Callable[[datetime], str]) -> str:
    """Write each time with `show`, except in what a person typed."""

    def restate(match: re.Match[str]) -> str:
        try:
            return show(datetime.fromisoformat(f"{match[1]}Z"))
        except ValueError:  # an id that only looks like a time
            return match[0]

    end = quotation.start() if (quotation := _QUOTATION.search(sentence)) else len(sentence)
    return _TIME.sub(restate, sentence[:end]) + sentence[end:]


def replace_typed_reasons(sentence: str, show: Callable[[str], str], doses: Collection[str]) -> str:
    """Pass all that follows the first colon through `show`. After repeated halts, that is one reason for each halt.

    A colon in the name of one of the `doses` is passed over.
    """
    sought = "|".join([*(re.escape(name) for name in doses if ": " in name), "(?P<colon>: )"])
    end = next((match.end() for match in re.finditer(sought, sentence) if match["colon"]), None)
    if end is None or show(typed := sentence[end:]) == typed:
        return sentence
    return sentence[:end] + wording.HALTED_AGAIN.join(map(show, typed.split(wording.HALTED_AGAIN)))


def drop_do_not_dose(decision: Decision) -> str:
    """Return the summary without the opening sentence that lists who must not be dosed."""
    return decision.summary.removeprefix(wording.do_not_dose(decision.do_not_dose)).lstrip()


class Mentions:
    """Replaces the ids of other sites' patients in a sentence."""

    def __init__(self, hidden: Collection[str], kept: Collection[str], labels: Collection[str] = ()) -> None:
        """`kept` is text that may hold a hidden id by chance: the doses' names, and the reader's own patients.

        A user's `labels` could read as a list of ids, so are kept only where no patients are named.
        """
        self._hidden, self._kept, self._labels = hidden, kept, labels
        self._distinctive = [patient_id for patient_id in hidden if not _LOOKS_ORDINARY.fullmatch(patient_id)]
        self.without = cache(self._without)

    def _without(self, text: str, names_patients: bool) -> str:
        """An id such as 3 or A is also an ordinary word, so is looked for only where patients are known to be named."""
        sought = self._hidden if names_patients else self._distinctive
        found = {patient_id for patient_id in sought if patient_id in text}
        if not found:
            return text
        kept = [phrase for phrase in (*self._kept, *(() if names_patients else self._labels)) if phrase in text]
        pattern = rf"{_match_any([*found, *kept])}|(?i:{_MEASURE.pattern})"
        cleared = _RUN.sub(_SEVERAL, re.sub(pattern, lambda match: _ONE if match[0] in found else match[0], text))
        return wording.sentence(cleared) if cleared.startswith((_ONE, _SEVERAL)) else cleared


def _match_any(words: Collection[str]) -> str:
    """Return a pattern for these as whole words, the longest first. A number that begins a measure does not match."""
    guard = f"(?!(?i:{_MEASURE.pattern}))"
    choices = (guard * word.isdigit() + re.escape(word) for word in sorted(words, key=len, reverse=True))
    return rf"(?<![^\W_])(?:{'|'.join(choices)})(?![^\W_])"
