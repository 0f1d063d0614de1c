"""Text that is not the kind of file that it was taken for, and what to tell its sender."""

import re

from service.intake.sheet import unreadable

_SAVE = "whatever its name says; open it in a spreadsheet, and save it as .xlsx or CSV."
EXPORT_AGAIN = "which is not read; export the data as ODM 1.3 or as CSV."
_MARKUP = {
    r"urn:schemas-microsoft-com:office:spreadsheet|progid=.Excel\.Sheet": f"it is Excel's XML of 2003, {_SAVE}",
    r"<office:document\b": f"it is a flat OpenDocument file, {_SAVE}",
}
_PAGE = re.compile(r"<(!doctype\s+html|html|head|body|meta|table|style|div)[\s>]", re.IGNORECASE)
_WEB_ARCHIVE = re.compile(r"MIME-Version:", re.IGNORECASE)
_STRING_OR_FAULT = re.compile(r'"(?:[^"\\]|\\.)*+"?|(?P<comment>//|/\*|#)|(?P<comma>,\s*+[\]}])', re.DOTALL)
_JSON_FAULTS = {"comment": "a comment", "comma": "a comma before a closing bracket"}


def refuse_other_markup(text: str) -> None:
    """Many systems' "export to Excel" is a web page, or XML, with a name that ends in .xls."""
    top = text[:5000].lstrip()
    if re.match(r"```\w*\s*[\[{<]", top):
        raise unreadable("it is wrapped in Markdown's ``` lines; remove them.")
    if top.startswith("{") and re.search(r'"(datasetJSONVersion|itemGroupData)"\s*:', text):
        raise unreadable(f"it is CDISC Dataset-JSON, {EXPORT_AGAIN}")
    is_markup = top.startswith("<") and not re.search(r"<(\w+:)?ODM\b", top)
    if _WEB_ARCHIVE.match(top) or (is_markup and _PAGE.search(top) and not re.search(r"<(\w+:)?Workbook\b", top)):
        raise unreadable(f"it is a web page (HTML), {_SAVE}")
    for pattern, problem in _MARKUP.items():
        if is_markup and re.search(pattern, top):
            raise unreadable(problem)


def refuse_lax_json(text: str) -> None:
    """For text that has failed as JSON: the two habits of JavaScript that most often make it fail."""
    for found in _STRING_OR_FAULT.finditer(text):
        if found.lastgroup:
            line = text.count("\n", 0, found.start()) + 1
            raise unreadable(f"line {line} has {_JSON_FAULTS[found.lastgroup]}, which JSON does not allow; remove it.")
