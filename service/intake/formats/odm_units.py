"""The unit of an ODM item. Its OID is only a key to the file's own definition."""

import re
from xml.etree.ElementTree import Element

from service.intake.formats.odm_tree import local
from service.intake.sheet import MAX_TEXT, trimmed

# A key that spells a unit out is believed where nothing defines it.
_SPELT_OUT = re.compile(
    r"(?:MU[._])?((?:(?:mc|[kmnuµμ])?[gl]|m?iu|u|units?|c?gy|[kmg]bq|m?ci|m?mol|cells)(?:/[^/._]{1,5}){0,2})", re.I
)


class Units:
    def __init__(self, root: Element) -> None:
        self._names: dict[str, dict[str, str]] = {}
        """By OID, and then by study."""
        self._defaults: dict[str, set[str]] = {}
        self.unknown: dict[str, str] = {}
        """For each item that had one, a unit's OID that means nothing to us."""
        for study in (each for each in root if local(each.tag) == "Study"):
            for element in study.iter():
                tag, key = local(element.tag), element.get("OID", "")
                if tag == "MeasurementUnit":
                    symbols = (text for part in element if local(part.tag) == "Symbol" for text in part)
                    names = [trimmed(each.text or "") for each in symbols] + [trimmed(element.get("Name", ""))]
                    name = next(filter(_SPELT_OUT.fullmatch, names), None) or next(filter(None, names), "")
                    self._names.setdefault(key, {})[study.get("OID", "")] = name[:MAX_TEXT]
                elif tag == "ItemDef":
                    units = (each for each in element if local(each.tag) == "MeasurementUnitRef")
                    self._defaults.setdefault(key, set()).update(each.get("MeasurementUnitOID", "") for each in units)

    def of(self, study: str, item: str, key: str | None) -> str:
        """Blank if it has none that is known. An item whose definition allows one unit need not state it."""
        if key is None and len(allowed := self._defaults.get(item, set())) == 1:
            (key,) = allowed
        if not key:
            return ""
        # OpenClinica defines units once, for the study, and gives each site a StudyOID of its own.
        defined = self._names.get(key, {})
        if name := defined.get(study) or next(iter(defined.values()), ""):
            return name
        if spelt := _SPELT_OUT.fullmatch(key):
            return spelt[1]
        self.unknown[item] = key
        return ""
