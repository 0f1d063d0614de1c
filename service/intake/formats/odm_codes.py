"""What an ODM item's codes stand for, by the file's own code lists."""

from xml.etree.ElementTree import Element

from service.intake.formats.odm_tree import local
from service.intake.sheet import MAX_TEXT, folded, trimmed


def labels_of(root: Element) -> dict[str, dict[str, str]]:
    """By item, and then by code."""
    lists: dict[str, dict[str, str]] = {}
    keys: dict[str, str] = {}
    for element in (each for study in root if local(study.tag) == "Study" for each in study.iter()):
        tag, key = local(element.tag), element.get("OID", "")
        if tag == "ItemDef":
            keys[key] = next((each.get("CodeListOID", "") for each in element if local(each.tag) == "CodeListRef"), "")
        elif tag == "CodeList":
            labels = lists.setdefault(key, {})
            for entry in element:
                texts = (trimmed(text.text or "") for part in entry if local(part.tag) == "Decode" for text in part)
                if label := next(filter(None, texts), ""):
                    code, label = folded(entry.get("CodedValue", "")), label[:MAX_TEXT]
                    # Where versions of a study differ, the code keeps both labels, and so has no plain meaning.
                    if folded(labels.setdefault(code, label)) != folded(label):
                        labels[code] = f"{labels[code]} or {label}"[:MAX_TEXT]
    return {item: lists[key] for item, key in keys.items() if key and key in lists}
