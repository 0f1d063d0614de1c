"""From a text file's bytes to its text."""

import codecs

from charset_normalizer import from_bytes

from decision_engines.trial.decision import Reason
from service.intake.sheet import unreadable_without

WESTERN = "cp1252"
# The library takes a text with many signs for noise, and a short table is mostly signs.
_ANY_NOISE = 10.0
_FIX = "set encoding, such as cp1252, cp1251, gbk or cp932, or save the file as CSV in UTF-8"
GUESS_NOTE = Reason(
    code="encoding_guessed", message=f"The file is not UTF-8, and was read as Windows-1252. If that is wrong, {_FIX}."
)


def decode(content: bytes, encoding: str | None) -> tuple[str, str]:
    """Gives the text, and the name of its encoding: Unicode, or else the one given, or else Windows-1252."""
    code_page = codecs.lookup(encoding or WESTERN).name
    # A table in UTF-16 has several zero bytes a line, and any other table would pass for Chinese in it.
    is_wide = content.count(0) > content.count(b"\n")
    candidates = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"] if is_wide else ["utf_8", code_page]
    readings = from_bytes(content, cp_isolation=candidates, threshold=_ANY_NOISE)
    # UTF-8 is hardly ever valid by chance, so it goes before a code page that the library finds more natural.
    reading = min(readings, key=lambda found: found.encoding != "utf_8", default=None)
    if reading is None:
        raise unreadable_without("encoding", f"it is not text in Unicode or {code_page}; {_FIX}.")
    return str(reading), reading.encoding
