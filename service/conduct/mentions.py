"""Keeping some patients' ids out of sentences."""

import re
from collections.abc import Collection
from functools import cache

_ONE, _SEVERAL = "a patient at another site", "patients at other sites"
_RUN = re.compile(f"{_ONE}(?:(?:, | and ){_ONE})+")
# A number with a word like these beside it is a measure, and so is no id.
_MEASURE = re.compile(
    r"\d{4}-\d\d-\d\d(?: \d\d:\d\d)?|\b(?:arm|cohort|cycle|day|grade|level) \d+\b"
    r"|\b\d+(?:\.\d+)?(?:%|-day| (?:days|hours|more|patients?|mg|kg)\b)",
    re.IGNORECASE,
)
_LOOKS_ORDINARY = re.compile(r"[1-9]\d*(?:\.\d+)?|0(?:\.\d+)?|[^\W\d_]+")


class Mentions:
    """For the service's own sentences, in which stored decisions hold ids."""

    def __init__(self, hidden: Collection[str], kept: Collection[str]) -> None:
        """`kept` is text that may hold a hidden id by chance: the doses' names, and the reader's own patients."""
        self._hidden, self._kept = hidden, kept
        self._distinctive = [each for each in hidden if not _LOOKS_ORDINARY.fullmatch(each)]
        self.without = cache(self._without)

    def _without(self, text: str, names_patients: bool) -> str:
        """An id such as 3 or A is also an ordinary word, so is looked for only where patients are known to be named."""
        found = {each for each in (self._hidden if names_patients else self._distinctive) if each in text}
        if not found:
            return text
        pattern = rf"{_either([*found, *self._kept_in(text)], unless=_MEASURE)}|(?i:{_MEASURE.pattern})"
        cleared = _RUN.sub(_SEVERAL, re.sub(pattern, lambda each: _ONE if each[0] in found else each[0], text))
        return cleared[0].upper() + cleared[1:] if cleared.startswith((_ONE, _SEVERAL)) else cleared

    def _kept_in(self, text: str) -> list[str]:
        return [each for each in self._kept if each in text]


def _either(words: Collection[str], unless: re.Pattern[str] | None = None) -> str:
    """As whole words, the longest first."""
    guard = f"(?!(?i:{unless.pattern}))" if unless else ""
    choices = (guard * each.isdigit() + re.escape(each) for each in sorted(words, key=len, reverse=True))
    return rf"(?<![^\W_])(?:{'|'.join(choices)})(?![^\W_])"
