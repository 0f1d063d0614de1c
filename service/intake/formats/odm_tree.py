"""An ODM file's subjects, as they stand once all its transactions have been applied."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from service.intake.sheet import trimmed, unreadable

Key = tuple[str, str, str]
"""An element's tag, the name of what it holds, and its repeat."""

# Each level of the tree: the attribute that names it, and the one that numbers its repeats.
_LEVELS = {
    "SubjectData": ("SubjectKey", ""),
    "StudyEventData": ("StudyEventOID", "StudyEventRepeatKey"),
    "FormData": ("FormOID", "FormRepeatKey"),
    "ItemGroupData": ("ItemGroupOID", "ItemGroupRepeatKey"),
}


@dataclass(slots=True)
class Node:
    attributes: dict[str, str] = field(default_factory=dict)
    children: dict[Key, "Node"] = field(default_factory=dict)
    items: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """The OID of each item's unit."""
    numbered: dict[str, None] = field(default_factory=dict)
    """The items that came in a group with a repeat key, which makes it a line of a log."""

    @property
    def status(self) -> str:
        return self.attributes.get("Status", "").strip()

    @property
    def is_deleted(self) -> bool:
        said = self.attributes
        is_flagged = said.get("Removed") == "Yes" or said.get("TransactionType") == "Remove"
        return is_flagged or self.status.casefold() in ("removed", "auto-removed", "invalid")


@dataclass
class Subject:
    study: str
    parts: list[Node] = field(default_factory=list)
    """A snapshot gives each value once, so what it says of a subject in two places is kept apart, and must agree."""


def local(name: str) -> str:
    return name.rpartition("}")[2]


def subjects_of(blocks: list[Element], is_feed: bool) -> list[Subject]:
    studies: dict[tuple[str, Element | None], Node] = {}
    for block in blocks:
        for element in block:
            study = studies.setdefault((block.get("StudyOID", ""), None if is_feed else element), Node())
            _apply([element], study, list(_LEVELS), "Upsert" if is_feed else None)
    subjects: dict[tuple[str, object], Subject] = {}
    for (name, place), study in studies.items():
        for (_, key, _), part in study.children.items():
            subjects.setdefault((name, key or place), Subject(name)).parts.append(part)
    return list(subjects.values())


def _apply(parent: Iterable[Element], node: Node, levels: list[str], inherited: str | None) -> None:
    """Changes take effect in document order, so a snapshot and a feed of transactions read alike."""
    for element in parent:
        tag, change = local(element.tag), element.get("TransactionType", inherited)
        if tag in levels:
            name, repeat = _LEVELS[tag]
            child = node.children.setdefault((tag, element.get(name, ""), element.get(repeat, "1")), Node())
            child.attributes |= {local(name): value for name, value in element.attrib.items()}
            if change == "Remove":  # it stays, empty, so that it can be reported
                child.children, child.items, child.units = {}, {}, {}
                continue
            if child.attributes.get("TransactionType") == "Remove":
                del child.attributes["TransactionType"]
            _apply(element, child, levels[levels.index(tag) + 1 :], change)
            if tag == "ItemGroupData" and repeat in element.attrib:
                child.numbered |= dict.fromkeys(each.get("ItemOID", "") for each in element)
        elif tag.startswith("ItemData") and "Binary" not in tag and change != "Context":
            _set_item(element, node, change)


def _set_item(element: Element, group: Node, change: str | None) -> None:
    name = element.get("ItemOID", "")
    if unit := next(filter(None, (each.get("MeasurementUnitOID") for each in element.iter())), None):
        group.units[name] = unit
    if change == "Remove" or element.get("IsNull") == "Yes":
        value = ""
    elif local(element.tag) == "ItemData" and "Value" in element.attrib:
        value = trimmed(element.attrib["Value"])
    elif local(element.tag) != "ItemData" and (trimmed(element.text or "") or len(element) == 0):
        value = trimmed(element.text or "")
    else:
        return  # a query, a comment or a signature says nothing of the value
    if change in (None, "Insert") and group.items.get(name, value) != value:
        raise unreadable(f"the item {name} is given twice on one form, with different values; export it again.")
    group.items[name] = value
