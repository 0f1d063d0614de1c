"""The error, reason and warning codes, read from the manual's page of them."""

import re
from importlib.resources import files
from typing import Literal

Section = Literal["Errors", "Reasons", "Warnings"]

_ROW = re.compile(r"^\| `(\w+)` \|(?: \d+ \|)? (.+) \|$", re.MULTILINE)


def meanings(section: Section) -> dict[str, str]:
    page = files(__package__).joinpath("codes.md").read_text(encoding="utf-8")
    text = page.partition(f"\n## {section}\n")[2].partition("\n## ")[0]
    return dict(_ROW.findall(text))
