"""Taking some patients' ids out of sentences."""

import re
from collections.abc import Collection
from functools import cache

_ONE, _SEVERAL = "a patient at another site", "patients at other sites"
_RUN = re.compile(f"{_ONE}(?:(?:, | and ){_ONE})+")
# What follows a number that is a count or a time, and so is no id.
_MEASURE = r"(?!\.\d|%|-day| (?:days|hours|more|patients?)\b)"
_TIME = r"\d{4}-\d\d-\d\d \d\d:\d\d UTC"
_LOOKS_ORDINARY = re.compile(r"[1-9]\d*(?:\.\d+)?|0(?:\.\d+)?|[^\W\d_]+")


class Mentions:
    """An id such as 3 or A is also an ordinary word, so is looked for only where patients are known to be named."""

    def __init__(self, hidden: Collection[str], kept: Collection[str]) -> None:
        """`kept` is text that may hold a hidden id by chance: the doses' names, and the reader's own patients."""
        self._hidden, self._kept = hidden, kept
        self._distinctive = [each for each in hidden if not _LOOKS_ORDINARY.fullmatch(each)]
        self.without = cache(self._without)

    def _without(self, text: str, names_patients: bool) -> str:
        found = {each for each in (self._hidden if names_patients else self._distinctive) if each in text}
        if not found:
            return text
        longest_first = sorted({*found, *(each for each in self._kept if each in text)}, key=len, reverse=True)
        patterns = (re.escape(each) + _MEASURE * (each in found and _is_number(each)) for each in longest_first)
        pattern = rf"{_TIME}|(?<![^\W_])(?:{'|'.join(patterns)})(?![^\W_])"
        cleared = _RUN.sub(_SEVERAL, re.sub(pattern, lambda each: _ONE if each[0] in found else each[0], text))
        return cleared[0].upper() + cleared[1:] if cleared.startswith((_ONE, _SEVERAL)) else cleared


def _is_number(text: str) -> bool:
    return text[0].isdigit() and _LOOKS_ORDINARY.fullmatch(text) is not None
