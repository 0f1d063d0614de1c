"""From a text file's bytes to its text."""

import codecs
import re
from contextlib import suppress

from charset_normalizer import from_bytes

from decision_engines.trial.decision import Reason, caution
from service.intake.sheet import unreadable

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}?encoding\s*=\s*["']([\w.:-]{1,40})["']""")
# Windows writes its own, larger code page under each of these names.
_WIDER = {"gb2312": "gb18030", "gbk": "gb18030", "shift_jis": "cp932", "euc_kr": "cp949", "big5": "cp950"}
_JAVA_NAMES = {"windows-31j": "cp932", "windows-874": "cp874"}
_NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape")
GUESSED = "encoding_guessed"
# Another script's bytes, read as Windows-1252, make runs that no Western word has. Signs and quotes do not count.
_ACCENTED = r"[À-ÖØ-öø-ÿŠŒŽšœžŸ]"
_RARE = r"[ƒˆ˜¤¥¦¨¬¯¸]"
_GARBLED = re.compile(
    rf"{_ACCENTED}{{4}}|(?<![A-Za-z]){_ACCENTED}{{3}}(?![A-Za-z])|{_RARE}[^\0-\x7f]|[^\0-\x7f]{_RARE}"
)
_SUSPECT = re.compile(
    rf"{_GARBLED.pattern}|{_RARE}[@-~]|(?<![A-Za-z]){_ACCENTED}{{2}}(?![A-Za-z])"
    r"|([^\0-\x7f\xa0])(?!\1\1)[^\0-\x7f\xa0]{2}|(?<!\w)(?![ÅÄÖØÜÉ])[À-ÖØ-Þ]-?\d"
)


def decode(content: bytes, encoding: str | None) -> tuple[str, list[Reason]]:
    """As the file's mark or XML declaration says; else as UTF-8; else as the mapping says; else by a reported guess."""
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if marked is None and content[:200].count(0) > len(content[:200]) / 5:
        marked = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    if marked is None and (declared := _DECLARED.match(content)):
        return _as_declared(content, declared[1].decode(), encoding), []
    for name in [marked] if marked else ["utf-8", *filter(None, [encoding])]:
        try:
            return content.decode(name), []
        except UnicodeError:
            continue
    if not encoding and not content.decode("utf-8", "ignore").isascii() and not marked:
        kept, lost = (sum(not each.isascii() for each in content.decode("utf-8", way)) for way in ("ignore", "replace"))
        if kept >= lost - kept:
            raise unreadable(
                "it is UTF-8 with damaged bytes, or in a code page; save it as CSV in UTF-8, or set encoding."
            )
    # On a short file, detection picks among Western code pages at random, so the commonest goes first.
    guess = (
        None
        if marked or encoding
        else from_bytes(content, cp_isolation=["cp1252"]).best() or from_bytes(content).best()
    )
    if guess is None:
        fix = "save it as CSV in UTF-8" if marked else "save it as CSV in UTF-8, or set encoding"
        raise unreadable(f"it is not text in {marked or encoding or 'any known encoding'}; {fix}.")
    return str(guess), [_warning(str(guess), guess.encoding)]


def _warning(text: str, encoding: str) -> Reason:
    said = f"The file is not UTF-8, and was read as {encoding}."
    if encoding == "cp1252" and not _SUSPECT.search(text):
        return Reason(code=GUESSED, message=f"{said} If names look wrong, set encoding.")
    # A few words are too little to tell one Cyrillic or Asian code page from another.
    advice = "Set encoding, such as cp1251, gbk, big5, cp932 or cp949, or save it as CSV in UTF-8."
    return caution(GUESSED, f"{said} That is a guess, and its names and ids may be garbled. {advice}")


def is_garbled(text: str) -> bool:
    """Whether it is plainly another script, read as Windows-1252."""
    return bool(_GARBLED.search(text))


def _as_declared(content: bytes, declared: str, encoding: str | None) -> str:
    try:
        name = codecs.lookup(_JAVA_NAMES.get(declared.lower(), declared)).name
    except LookupError:
        name = ""
    if name.startswith(("utf-16", "utf-32")):  # it cannot be, since the declaration was legible
        name = "utf-8"
    for each in filter(None, [None if name in _NOT_FOR_FILES else name, _WIDER.get(name), encoding]):
        with suppress(UnicodeError, LookupError):
            return content.decode(each)
    raise unreadable(f"it says that it is in {declared}, but cannot be read so; export it as UTF-8, or set encoding.")
