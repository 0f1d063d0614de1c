"""The manual's links, names and Python examples, held to the repository."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), ROOT / "service/api/codes.md"])


def read_prose(page):
    return re.sub(r"(?s)```.*?```", "", page.read_text(encoding="utf-8"))


def list_anchors(page):
    """Make each heading's anchor as GitHub does."""
    headings = re.findall(r"(?m)^#+ (.*)", read_prose(page))
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def list_links(page):
    """List the file and the anchor of each link within the repository."""
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", read_prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in links]


def test_every_link_leads_to_a_file_and_a_heading():
    broken = [
        f"{page.name} links to {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in list_links(page)
        if not target.exists() or (anchor and anchor not in list_anchors(target))
    ]
    assert broken == []


def test_every_page_is_linked_from_another():
    linked = {target for page in PAGES for target, _ in list_links(page) if target != page}
    assert set(ROOT.glob("docs/**/*.md")) <= linked


@pytest.mark.parametrize("name", ["architecture.md", "development.md"])
def test_the_paths_given_to_contributors_exist(name):
    pattern = r"`((?:decision_engines|service|tests|models|migrations)/[\w./]*)`"
    paths = re.findall(pattern, read_prose(ROOT / "docs" / name))
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_code_defines_each_name_in_the_glossary():
    names = re.findall(r"\[`([\w.]+)`\]\(\.\./(\S+\.py)\)", read_prose(ROOT / "docs/glossary.md"))
    assert ("TrialState", "decision_engines/conduct/state.py") in names
    missing = [
        name
        for name, path in names
        for part in name.split(".")
        if not re.search(rf"(?m)^ *(class |def )?{part}( =|[:(])", (ROOT / path).read_text(encoding="utf-8"))
    ]
    assert missing == []


@pytest.mark.parametrize(
    "name", ["architecture.md", "development.md", "notebook.md", "designs/rule-table.md", "designs/rolling-six.md"]
)
def test_the_python_examples_run_and_print_what_is_shown(name, tmp_path, capsys):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    examples = re.findall(r"```python\n([^`]*)```(?:\n\n```text\n([^`]*)```)?", page)
    assert len(examples) == page.count("```python") > 0
    script = tmp_path / "examples.py"
    script.write_text("".join(code for code, _ in examples), encoding="utf-8")
    runpy.run_path(script)
    assert capsys.readouterr().out == "".join(printed for _, printed in examples)
