"""The XML parts of a zipped workbook, read as a stream, since a tree takes thirty times the room."""

import io
import zipfile
from collections.abc import Iterator
from xml.parsers import expat

from service.intake.sheet import unreadable

MAX_UNPACKED_BYTES = 50_000_000
START, TEXT, END = "start", "text", "end"
Event = tuple[str, str, dict[str, str]]
"""Its kind; the element's name without a prefix, or the text; and the attributes."""

_CHUNK, _LONGEST_TAG, _DEEPEST, _MOST_NAMES = 65_536, 2_000_000, 100, 5_000


class Archive:
    def __init__(self, content: bytes) -> None:
        self._file = zipfile.ZipFile(io.BytesIO(content))
        parts = self._file.infolist()
        self._room = MAX_UNPACKED_BYTES
        self._check(sum(part.file_size for part in parts))
        self._parts = {part.filename.replace("\\", "/").casefold(): part for part in parts}

    def has(self, name: str) -> bool:
        return name.casefold() in self._parts

    def starts(self, name: str) -> Iterator[tuple[str, dict[str, str]]]:
        """Each element's name and attributes. A part that is missing has none."""
        if self.has(name):
            yield from ((tag, attributes) for kind, tag, attributes in self.events(name) if kind == START)

    def events(self, name: str) -> Iterator[Event]:
        part = self._parts[name.casefold()]
        if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("other methods unpack without a limit")
        self._check(part.file_size)  # again, since many sheets could name one part
        self._room -= part.file_size
        found: list[Event] = []
        names: dict[str, str] = {}
        nothing: dict[str, str] = {}
        parser = expat.ParserCreate(intern=names)
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = _refuse_dtd
        parser.StartElementHandler = lambda tag, attributes: found.append((START, tag.rpartition(":")[2], attributes))
        parser.EndElementHandler = lambda tag: found.append((END, tag.rpartition(":")[2], nothing))
        parser.CharacterDataHandler = lambda text: found.append((TEXT, text, nothing))
        depth = unparsed = 0
        with self._file.open(part) as file:
            while True:
                chunk = file.read(_CHUNK)
                parser.Parse(chunk, not chunk)
                kinds = [each[0] for each in found]
                depth += kinds.count(START) - kinds.count(END)
                unparsed = 0 if found else unparsed + len(chunk)
                if depth > _DEEPEST or unparsed > _LONGEST_TAG or len(names) > _MOST_NAMES:
                    raise ValueError("no spreadsheet writes such XML")
                yield from found
                found.clear()
                if not chunk:
                    return

    def _check(self, size: int) -> None:
        """A few kilobytes can unpack to gigabytes."""
        if size > self._room:
            problem = f"it unpacks to over {MAX_UNPACKED_BYTES:,} bytes; keep only the patients."
            raise unreadable(problem, "limit_exceeded")


def _refuse_dtd(*_: object) -> None:
    raise ValueError("a DTD could define entities")
