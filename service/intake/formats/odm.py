"""A reader for CDISC ODM 1.3 ClinicalData, as vendors really write it: one row for each line of a form."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from decision_engines.trial.decision import Reason, caution
from decision_engines.trial.wording import listing
from service.intake.formats.mistaken import EXPORT_AGAIN
from service.intake.formats.odm_codes import labels_of
from service.intake.formats.odm_tree import Key, Node, Subject, local, subjects_of
from service.intake.formats.odm_units import Units
from service.intake.formats.xml_tree import parse_xml
from service.intake.mapping import YES_OR_NO, LogMapping
from service.intake.sheet import EVENT, MAX_TEXT, Cell, Row, Sheet, Skipped, check_size, folded, trimmed, unreadable

SUBJECT, FORM_STATUS = "subject_id", "form_status"
_DELETED = "It was deleted in the EDC."
_NO_EVENT = ("", "", "")
_DOUBTS = {
    "form_status_missing": (
        "This OpenClinica export has no form status, so a half-entered form was read as final, for {}. "
        "Add the CRF status and the event status to the dataset."
    ),
    "form_locked": (
        "OpenClinica may call a form locked though it was never finished. Its outcomes were read as final, for {}."
    ),
    "event_stopped": (
        "An event was stopped or skipped, so its forms may be half entered, and their outcomes were not read, for {}. "
        "Record any toxicity among them by hand."
    ),
}


@dataclass
class _Form:
    """One instance of a form, from however many blocks."""

    event: Node = field(default_factory=Node)
    own: Node = field(default_factory=Node)
    groups: list[tuple[Key, Node]] = field(default_factory=list)


def read_odm(content: bytes, mapping: LogMapping) -> Sheet:
    root, namespaces = parse_xml(content, mapping.encoding)
    _refuse_other_standards(root)
    blocks = [each for each in root if local(each.tag) == "ClinicalData"]
    if local(root.tag) != "ODM" or not blocks:
        raise unreadable("it is XML without ODM ClinicalData; export the data, not only the study's design.")
    subjects = subjects_of(blocks, root.get("FileType") == "Transactional")
    reader = _Reader(mapping, Units(root), is_openclinica=any("openclinica.org/ns" in name for name in namespaces))
    for subject, name in zip(subjects, _ids(subjects, mapping), strict=True):
        reader.add(subject, name)
    columns = list({name: None for row in reader.rows for name in row.cells})
    warnings = list(reader.warnings())
    return Sheet(
        columns, reader.rows, is_table=False, warnings=warnings, skipped=reader.skipped, labels=labels_of(root)
    )


def _refuse_other_standards(root: Element) -> None:
    """These share ODM 1.3's names but nest them in other ways, so their values would be passed over."""
    if "cdisc.org/ns/odm/v2" in root.tag or root.get("ODMVersion", "").startswith("2"):
        raise unreadable(f"it is CDISC ODM 2.0, {EXPORT_AGAIN}")
    has_bare_records = any(local(child.tag) == "ItemGroupData" for block in root for child in block)
    if has_bare_records or "DatasetXMLVersion" in map(local, root.attrib):
        raise unreadable(f"it is CDISC Dataset-XML, {EXPORT_AGAIN}")


def _ids(subjects: list[Subject], mapping: LogMapping) -> list[str]:
    """Blank for a subject who lacks the mapped one."""
    usual, mapped, wanted = [], [], mapping.patient_id or SUBJECT
    for subject in subjects:
        known = {name: value for part in subject.parts for name, value in part.attributes.items()}
        # OpenClinica's and Rave's keys can be internal; staff know a subject by another attribute.
        readable = "SubjectName" if known.get("SubjectKeyType") == "SubjectUUID" else "StudySubjectID"
        usual.append(trimmed(known.get(readable, known.get("SubjectKey", ""))))
        items = {group.items.get(wanted, "") for form in _forms(subject).values() for _, group in form.groups} - {""}
        if len(items) > 1 and mapping.patient_id:
            raise unreadable(f"subject {usual[-1]} has several values of {wanted}; map an id that each has once.")
        mapped.append(items.pop() if items else trimmed(known.get(local(wanted).rpartition(":")[2], "")))
    if mapping.patient_id is None or (wanted == SUBJECT and not any(mapped)):
        return usual
    if subjects and not any(mapped):
        raise unreadable(
            f"the mapping takes the patient's id from {wanted}, which no subject has; correct the mapping."
        )
    # Where the two are the same for everyone who has both, as in REDCap, either will do.
    return usual if all(each in ("", other) for each, other in zip(mapped, usual, strict=True)) else mapped


def _forms(subject: Subject) -> dict[tuple[Key, Key], _Form]:
    """By event and form. REDCap leaves the event out of a project that has none."""
    forms, events = defaultdict[tuple[Key, Key], _Form](_Form), defaultdict[Key, Node](Node)
    for part in subject.parts:
        for key, child in part.children.items():
            event, inside = (_NO_EVENT, {key: child}) if key[0] == "FormData" else (key, child.children)
            if event is key:
                events[event].attributes |= child.attributes
                if child.is_deleted and not inside:
                    forms[event, _NO_EVENT].event = events[event]
            for form_key, node in inside.items():
                form = forms[event, form_key]
                form.event = events[event]
                form.own.attributes |= node.attributes
                form.groups += node.children.items()
    return forms


@dataclass
class _Reader:
    mapping: LogMapping
    units: Units
    is_openclinica: bool
    rows: list[Row] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    doubts: defaultdict[str, dict[str, None]] = field(default_factory=lambda: defaultdict(dict))
    """For each code, the subjects."""
    cells: int = 0
    fields: dict[str, str | None] = field(default_factory=dict)

    def add(self, subject: Subject, name: str) -> None:
        who = f"subject {name or subject.parts[0].attributes.get('SubjectKey', '')}"[:MAX_TEXT]
        if any(part.is_deleted for part in subject.parts):
            self.skipped.append(Skipped(who, _DELETED))
            return
        self.rows.append(Row(who, {SUBJECT: name} if name else {}))
        is_openclinica = self.is_openclinica or any("StudySubjectID" in part.attributes for part in subject.parts)
        for ((_, event, _), (_, form_name, repeat)), form in _forms(subject).items():
            event = form.event.attributes.get("UniqueEventName", event)
            where = [who, event, form_name, f"repeat {repeat}" if repeat not in ("1", "") else ""]
            place = ", ".join(each[:MAX_TEXT] for each in where if each)
            if form.event.is_deleted or form.own.is_deleted:
                self.skipped.append(Skipped(place, _DELETED))
                continue
            self.skipped += [
                Skipped(f"{place}, line {key[2]}", _DELETED) for key, each in form.groups if each.is_deleted
            ]
            groups = [(key, self._values(subject, each)) for key, each in form.groups if not each.is_deleted]
            status, doubt = _finality(form, is_openclinica)
            if doubt and any(self._goes_by_status(item) for _, values in groups for item in values):
                self.doubts[doubt][name] = None
            shared = {key: value for key, value in ((SUBJECT, name), (EVENT, event), (FORM_STATUS, status)) if value}
            for cells in _lines(groups, {item for _, each in form.groups for item in each.numbered}):
                self.rows.append(Row(place, cells | shared))
                self.cells += len(cells) + len(shared)
                check_size(rows=len(self.rows), cells=self.cells)
        check_size(rows=len(self.rows))

    def warnings(self) -> Iterator[Reason]:
        for code, names in self.doubts.items():
            yield caution(code, _DOUBTS[code].format(listing(list(names))), value=len(names))
        for item, key in self.units.unknown.items():
            if self._field(item) in ("dose", "dose_a", "dose_b"):
                message = (
                    f"The unit of {item} was not checked, since the file does not define {key[:MAX_TEXT]}. "
                    "Export it with its metadata, or check that the doses are in the trial's unit."
                )
                yield caution("unit_not_checked", message)
                return

    def _values(self, subject: Subject, group: Node) -> dict[str, Cell]:
        values: dict[str, Cell] = {}
        for item, value in group.items.items():
            if value:
                values[item] = value
                if unit := self.units.of(subject.study, item, group.units.get(item)):
                    values[f"{item} unit"] = unit
        return values

    def _field(self, item: str) -> str | None:
        if item not in self.fields:
            mapped = (name for name, each in self.mapping.sources().items() if folded(each.field) == folded(item))
            self.fields[item] = next(mapped, None) or self.mapping.common_field(item)
        return self.fields[item]

    def _goes_by_status(self, item: str) -> bool:
        """It is an outcome, and the mapping names no item that says when it is final."""
        if (name := self._field(item)) not in YES_OR_NO:
            return False
        source = self.mapping.sources().get(name or "")
        return source is None or source.final_when is None or folded(source.final_when.field) == FORM_STATUS


def _finality(form: _Form, is_openclinica: bool) -> tuple[str, str | None]:
    """The form's status, and the code of any doubt about it.

    OpenClinica exports every form of a stopped, skipped or locked event as locked, however much was entered.
    """
    status, event = form.own.status, form.event.status.casefold()
    if status.casefold() in ("locked", "") and event in ("stopped", "skipped"):
        return f"event {event}", "event_stopped"
    if status.casefold() == "locked" and is_openclinica and event not in ("completed", "signed"):
        return status, "form_locked"
    return status, "form_status_missing" if is_openclinica and not status else None


def _lines(groups: list[tuple[Key, dict[str, Cell]]], numbered: set[str]) -> Iterator[dict[str, Cell]]:
    """A group that does not repeat is the form's header, and holds for every line of its log. Rave numbers it 0."""
    repeats = Counter(name for _, name, _ in {key for key, _ in groups})
    header: dict[str, Cell] = {}
    lines: dict[object, dict[str, Cell]] = {}
    for number, ((_, name, line), values) in enumerate(groups):
        is_header = line == "0" or (line == "1" and repeats[name] == 1)
        target = header if is_header else lines.setdefault(line, {})
        if any(target.get(item, value) != value for item, value in values.items()):
            target = lines.setdefault(number, {})  # neither value may hide the other
        target |= values
        # A header may also share its log's name, and differ only in having no number.
        for item in (each for each in values if each.endswith("_complete") or each not in numbered):
            header.setdefault(item, values[item])
    is_contradicted = any(header.get(item, value) != value for each in lines.values() for item, value in each.items())
    if groups and (not lines or is_contradicted or any(isinstance(key, int) for key in lines)):
        yield header
    yield from (header | cells for cells in lines.values())
