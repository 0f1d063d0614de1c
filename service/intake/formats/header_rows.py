"""Finding a grid's header, below any titles, and joining one that spans two rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from service.intake.headers import UNIT, Standing, claim, words
from service.intake.mapping import LogMapping
from service.intake.sheet import MAX_TEXT, Cell, as_text, folded
from service.intake.vocabulary import UNKNOWN

Grid = Sequence[Sequence[Cell]]

TITLE_ROWS, TITLE_CELLS = 2000, 40_000
"""How far down a header is looked for. OpenClinica first lists every event and form."""
_TITLE_BLOCK = 20
_MAIN_FIELDS = {"arm", "dose", "toxicity", "efficacy", "term", "coded_term", "grade"}
_NUMBER = re.compile(r"[-+]?\d[\d.,:/ -]*")


@dataclass
class Header:
    names: list[str]
    end: int
    """The index of the first row below it."""
    titles: dict[int, str] = field(default_factory=dict)


def header_index(grid: Grid, mapping: LogMapping) -> int | None:
    """The first of the rows that name the patient's id and look most like a header."""
    best, found, size, end = (False,) * 4, None, 0, TITLE_ROWS
    mapped_id = folded(mapping.patient_id or "\0")
    for index, row in enumerate(grid):
        if index >= end or size > TITLE_CELLS:
            break
        cells = [as_text(cell) for cell in row if cell != ""]
        size += len(cells)
        ids = [each for each in cells if _is_id(each, mapped_id)] if len(cells) > 1 else []
        if not ids:
            continue
        fields = set(map(mapping.field_of, cells)) - {None}
        if len(fields) == 1 and _is_glossary(grid, index, mapping):
            continue
        # A title block pairs labels with values, as in "Study ID:, ABC-101, Dose level:, 2".
        is_labels_only = not any(each.endswith(":") or _NUMBER.fullmatch(each) for each in cells)
        is_a_person = any("study" not in words(each) or "person" in words(each) for each in ids)
        score = (bool(fields & _MAIN_FIELDS), is_labels_only, len(fields) > 1, is_a_person)
        if found is None or score > best:
            best, found = score, index
        if all(score):
            break
        if score[0]:
            end = min(end, index + _TITLE_BLOCK)
    return found


def _is_id(cell: str, mapped_id: str) -> bool:
    if _NUMBER.fullmatch(cell[:MAX_TEXT]) and cell != mapped_id:
        return False
    found = claim(cell)
    return (found is not None and found.field == "patient_id") or folded(cell) == mapped_id


def _is_glossary(grid: Grid, index: int, mapping: LogMapping) -> bool:
    """Instructions list the headers downwards, each with its meaning beside it."""
    at = next(place for place, cell in enumerate(grid[index]) if mapping.names_the_id(as_text(cell)))
    below = (as_text(row[at]) for row in grid[index + 1 : index + 4] if len(row) > at)
    return any(mapping.field_of(each) in _MAIN_FIELDS and not re.search(r"\d", each) for each in below)


def likeliest_header(grid: Grid) -> int | None:
    """The first of the widest rows of text."""
    widths = [
        0 if any(not isinstance(cell, str) or _NUMBER.fullmatch(cell) for cell in row) else len(row) - row.count("")
        for row in grid[:TITLE_ROWS]
    ]
    widest = max(widths, default=0)
    return next(index for index, width in enumerate(widths) if width >= max(widest - 1, 2)) if widest > 1 else None


def header_at(grid: Grid, start: int, mapping: LogMapping) -> Header:
    header = Header([as_text(cell) for cell in grid[start]], start + 1)
    below = [as_text(cell) for cell in grid[start + 1]] if start + 1 < len(grid) else []
    if _is_second_row(header.names, below, mapping):
        _join_below(header, below, mapping)
    elif start:
        _join_above(header, [as_text(cell) for cell in grid[start - 1]])
    return header


def _is_second_row(names: list[str], below: list[str], mapping: LogMapping) -> bool:
    pairs = list(zip_longest(names, below, fillvalue=""))
    new = [cell for name, cell in pairs if cell and cell != name]
    under_ids = [cell for name, cell in pairs if cell and mapping.names_the_id(name)]
    if under_ids and all(map(mapping.names_the_id, under_ids)):
        return bool(new) and not any(map(_is_value, new))
    return all(map(_is_hint, under_ids)) and any(map(_is_label, new)) and not any(map(_is_value, new))


def _is_hint(cell: str) -> bool:
    return bool(re.fullmatch(r"\(\D*\)|\[\D*\]|units?:?", folded(cell)))


def _is_label(cell: str) -> bool:
    known = set(words(cell))
    is_known = bool(known - {"filler", "number"}) and UNKNOWN not in known
    return is_known or _is_hint(cell) or "=" in cell or bool(UNIT.fullmatch(folded(cell)))


def _is_value(cell: str) -> bool:
    pattern = r"y|n|yes|no|true|false|[-+]?\d[^=/]*|\d+/\d+/\d+|(dl|level|dose level|cohort) ?\d.*"
    return bool(re.fullmatch(pattern, folded(cell))) and not re.fullmatch(r"[01] ?[-–] ?\d", cell)


def _join_below(header: Header, below: list[str], mapping: LogMapping) -> None:
    header.end += 1
    pairs = list(zip_longest(header.names, below, fillvalue=""))
    header.names = [name for name, _ in pairs]
    # Labels above variable names: two names for each column, and not two halves of one.
    is_twofold = any(cell != name and mapping.names_the_id(cell) for name, cell in pairs)
    group = ""
    for index, (name, cell) in enumerate(pairs):
        group = name or group
        if not cell or cell == name:
            continue
        if is_twofold:
            if not mapping.names(name) and (mapping.names(cell) or not mapping.recognizes(name)):
                header.names[index] = cell
            continue
        title = f"{group} ({cell.strip('()[]')})" if name and not claim(cell) else f"{group} {cell}".strip()
        if mapping.recognizes(cell) and not mapping.recognizes(title) and "other" not in words(group):
            header.names[index] = cell  # under a heading such as "Outcomes of cycle 1"
        else:
            header.names[index] = cell if mapping.names(cell) else name or title
            header.titles[index] = title


def _join_above(header: Header, above: list[str]) -> None:
    """A heading over several columns counts where it changes what one of them means."""
    first = next(index for index, name in enumerate(header.names) if name)
    if not any(above[first + 1 :]) or any(cell.endswith(":") or _NUMBER.fullmatch(cell) for cell in above):
        return
    group = ""
    for index, (name, cell) in enumerate(zip(header.names, [*above, *[""] * len(header.names)], strict=False)):
        group = cell or group
        title = f"{group} {name}".strip()
        alone, joined = claim(name), claim(title)
        is_sure = joined is not None and joined.standing is not Standing.DOUBTFUL
        if (alone and alone.field == "patient_id") or not (name or cell):
            continue
        if "other" in words(group) or (is_sure and joined and (alone is None or "evaluable" in joined.field)):
            header.names[index], header.titles[index] = name or title, title
