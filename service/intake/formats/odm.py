"""A reader for CDISC ODM 1.3 ClinicalData, as vendors really write it: one row for each instance of a form."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from service.intake.mapping import Mapping
from service.intake.sheet import EVENT, Cell, Row, Sheet, check_size, trimmed, unreadable

SUBJECT, FORM_STATUS = "subject_id", "form_status"
MAX_ELEMENTS = 300_000
_REMOVED = ("removed", "auto-removed")
# Each level of the tree: the attribute that names it, and the one that numbers its repeats.
_LEVELS = {
    "SubjectData": ("SubjectKey", ""),
    "StudyEventData": ("StudyEventOID", "StudyEventRepeatKey"),
    "FormData": ("FormOID", "FormRepeatKey"),
    "ItemGroupData": ("ItemGroupOID", "ItemGroupRepeatKey"),
}


@dataclass
class _Node:
    attributes: dict[str, str] = field(default_factory=dict)
    children: dict[tuple[str, str, str], "_Node"] = field(default_factory=dict)
    items: dict[str, str] = field(default_factory=dict)


def read_odm(content: bytes, mapping: Mapping) -> Sheet:
    if content.count(b"<") - content.count(b"</") > MAX_ELEMENTS:
        raise unreadable(f"it has over {MAX_ELEMENTS:,} elements; send only what this trial uses.", "limit_exceeded")
    try:
        root = ElementTree.fromstring(content, forbid_dtd=True)
    except DefusedXmlException:
        raise unreadable("it has a DTD or entities, which ODM does not use; export it without them.") from None
    except (ParseError, ValueError, LookupError) as error:
        raise unreadable(f"it is not well-formed XML ({error}); export it again.") from None
    blocks = [each for each in root if _local(each.tag) == "ClinicalData"]
    if _local(root.tag) != "ODM" or not blocks:
        raise unreadable("it is XML without ODM ClinicalData; export the data, not only the study's design.")
    is_feed = root.get("FileType") == "Transactional"
    studies: dict[object, _Node] = {}
    for block in blocks:
        # A snapshot gives each value once, so a subject who comes twice is kept twice, and must agree.
        for subject in block:
            study = studies.setdefault(block.get("StudyOID") if is_feed else subject, _Node())
            _apply([subject], study, list(_LEVELS), "Upsert" if is_feed else None)
    subjects = [subject for study in studies.values() for subject in study.children.values()]
    rows = [
        row
        for subject in subjects
        if subject.attributes.get("Status") not in _REMOVED
        for row in _rows(subject, mapping)
    ]
    check_size(rows=len(rows))
    return Sheet(list({name: None for row in rows for name in row.cells}), rows, is_table=False)


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _apply(parent: Iterable[Element], node: _Node, levels: list[str], inherited: str | None) -> None:
    """Changes take effect in document order, so a snapshot and a feed of transactions read alike."""
    for element in parent:
        tag, change = _local(element.tag), element.get("TransactionType", inherited)
        if tag in levels:
            name, repeat = _LEVELS[tag]
            key = (tag, element.get(name, ""), element.get(repeat, "1"))
            if change == "Remove":
                node.children.pop(key, None)
                continue
            child = node.children.setdefault(key, _Node())
            child.attributes |= {_local(name): value for name, value in element.attrib.items()}
            _apply(element, child, levels[levels.index(tag) + 1 :], change)
        elif tag.startswith("ItemData") and "Binary" not in tag and change != "Context":
            _set_item(element, node, change)


def _set_item(element: Element, group: _Node, change: str | None) -> None:
    name = element.get("ItemOID", "")
    value = trimmed(element.get("Value", "") if _local(element.tag) == "ItemData" else element.text or "")
    if change == "Remove" or element.get("IsNull") == "Yes":
        value = ""
    if change in (None, "Insert") and group.items.get(name, value) != value:
        raise unreadable(f"the item {name} is given twice on one form, with different values; export it again.")
    units = (each.get("MeasurementUnitOID") for each in element.iter())
    group.items |= {name: value, f"{name} unit": re.sub(r"^MU[._]", "", next(filter(None, units), ""))}


def _rows(subject: _Node, mapping: Mapping) -> list[Row]:
    known = subject.attributes
    # OpenClinica's and Rave's keys can be internal; staff know a subject by another attribute.
    readable = "SubjectName" if known.get("SubjectKeyType") == "SubjectUUID" else "StudySubjectID"
    attribute = next(
        (name for name in (_local(mapping.patient_id or "").rpartition(":")[2], readable) if name in known),
        "SubjectKey",
    )
    items = (group.items for _, _, form in _forms(subject) for group in form.children.values())
    name = trimmed(
        next((found for each in items if (found := each.get(mapping.patient_id or ""))), known.get(attribute, ""))
    )

    rows = [Row(f"subject {name}", {SUBJECT: name})]
    for event, (_, form_name, repeat), form in _forms(subject):
        shared = {SUBJECT: name, EVENT: event, FORM_STATUS: form.attributes.get("Status", "")}
        lines: dict[str, dict[str, Cell]] = {}
        for (_, _, line), group in form.children.items():
            lines.setdefault(line, {}).update({item: value for item, value in group.items.items() if value})
            shared |= {item: value for item, value in group.items.items() if item.endswith("_complete")}
        place = ", ".join(
            filter(None, [f"subject {name}", event, form_name, f"repeat {repeat}" if repeat != "1" else ""])
        )
        check_size(cells=len(lines) * len(shared))
        rows += [Row(place, cells | {key: value for key, value in shared.items() if value}) for cells in lines.values()]
    return rows


def _forms(subject: _Node) -> list[tuple[str, tuple[str, str, str], _Node]]:
    """REDCap leaves the event out of a project that has none."""
    forms = []
    for key, child in subject.children.items():
        if key[0] == "FormData":
            forms.append(("", key, child))
        else:
            event = child.attributes.get("UniqueEventName", key[1])
            forms += [(event, form_key, form) for form_key, form in child.children.items()]
    return forms
