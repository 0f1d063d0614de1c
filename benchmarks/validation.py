"""Run the published scenarios, and rewrite their figures in the manual. Fails if any case disagrees.

Each file in tests/reference/simulations is a section. Its table goes in docs/validation-appendix.md, after
`<!-- SECTION -->`. Its largest differences go there or in docs/validation.md, after `<!-- largest SECTION -->`.
`<!-- largest SECTION START -->` takes only the cases whose id begins with that pattern. Each runs to the next
`<!-- end -->`.
"""

import argparse
import re
import sys
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decision_engines.simulation.runner import Executor, SimulationRequest, simulate
from service.jobs.executors import Pool
from tests.support.cases import cases, disagreements, follow
from tests.support.designs import REFERENCE

SUMMARY = Path(__file__).parents[1] / "docs" / "validation.md"
APPENDIX = SUMMARY.with_name("validation-appendix.md")
SECTIONS = sorted(path.stem for path in (REFERENCE / "simulations").glob("*.json"))


@dataclass(frozen=True)
class Figure:
    case_id: str
    label: str
    unit: str
    published: list[float]
    ours: list[float]


def pairs(published: Any, ours: Any) -> list[tuple[float, float]]:
    """Of the values that the source gives."""
    if isinstance(published, dict):
        return [(value, ours[key]) for key, value in published.items()]
    if isinstance(published, list):
        return [pair for pair in zip(published, ours, strict=True) if pair[0] != "*"]
    return [(published, ours)]


def figures(case: dict[str, Any], reply: dict[str, Any]) -> Iterator[Figure]:
    """Shares become percentages, and means stay as they are."""
    for path, published in case["expect"].items():
        name = path.rpartition(".")[2]
        if name == "status":
            continue
        scale, unit = (1, name.rpartition("_")[2]) if name.startswith("mean") else (100, "points")
        label = f"{name} ({' / '.join(published)})" if isinstance(published, dict) else name
        both = pairs(published, follow(reply, path.split(".")))
        yield Figure(case["id"], label, unit, [scale * each for each, _ in both], [scale * each for _, each in both])


def table(found: list[Figure]) -> str:
    lines, last = ["| Scenario | Figure | Published | trialhelm |", "|---|---|---|---|"], ""
    for figure in found:
        scenario = "" if figure.case_id == last else re.sub(r"^(efftox|maxed|bqd)-", "", figure.case_id)
        published, ours = (" / ".join(f"{each:.1f}" for each in side) for side in (figure.published, figure.ours))
        lines.append(f"| {scenario} | {figure.label} | {published} | {ours} |")
        last = figure.case_id
    return "\n".join(lines)


def largest(found: list[Figure], start: str) -> str:
    """The largest difference in each unit, over the cases whose id begins with `start`."""
    gaps: dict[str, float] = {}
    for figure in (each for each in found if re.match(start, each.case_id)):
        gap = max(abs(published - ours) for published, ours in zip(figure.published, figure.ours, strict=True))
        gaps[figure.unit] = max(gap, gaps.get(figure.unit, 0))
    if not gaps:
        sys.exit(f"The manual asks for cases that begin with {start!r}, and there are none.")
    units = sorted(gaps, key=lambda unit: unit != "points")
    return ", ".join(f"{gaps[unit]:.1f} {unit}" for unit in units)


def run(section: str, execute: Executor) -> tuple[list[Figure], str, int]:
    """Its figures, its verdict, and how many cases disagree. A case with no tolerance is only listed."""
    found: list[Figure] = []
    judged = failures = 0
    for case in cases(f"simulations/{section}"):
        results = simulate(SimulationRequest(**case["request"]), execute)
        reply = {"status": "done", "results": [result.model_dump() for result in results]}
        found += figures(case, reply)
        judged += "tolerance" in case
        if "tolerance" in case and (differing := disagreements(reply, case)):
            print(f"{case['id']} differs: {differing}")
            failures += 1
    return (
        found,
        f"{judged - failures} of {judged} cases agree." if judged else "These cases are only listed.",
        failures,
    )


def rewritten(page: str, section: str, found: list[Figure], verdict: str) -> str:
    block = f"<details><summary>{verdict}</summary>\n\n{table(found)}\n\n</details>\n"
    page = re.sub(rf"(?s)(<!-- {section} -->\n).*?(?=<!-- end -->)", lambda mark: mark[1] + block, page)
    return re.sub(
        rf"(<!-- largest {section} (?:(\S+) )?-->).*?(?=<!-- end -->)",
        lambda mark: mark[1] + largest(found, mark[2] or ""),
        page,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
    parser.add_argument("--processes", type=int, help="one a core by default")
    arguments = parser.parse_args()
    sections, failures = arguments.sections or SECTIONS, 0
    pages = {path: path.read_text(encoding="utf-8") for path in (SUMMARY, APPENDIX)}
    for section in sections:
        if section not in SECTIONS:
            parser.error(f"there is no section {section}; use any of {', '.join(SECTIONS)}.")
        if f"<!-- {section} -->\n" not in pages[APPENDIX]:
            parser.error(f"{APPENDIX.name} has no place for {section}; add <!-- {section} --> and <!-- end -->.")
    with closing(Pool(arguments.processes)) as pool:
        for section in sections:
            found, verdict, failed = run(section, pool.run)
            print(f"{section}: {verdict}")
            pages = {path: rewritten(page, section, found, verdict) for path, page in pages.items()}
            failures += failed
    for path, page in pages.items():
        path.write_text(page, encoding="utf-8")
    return failures


if __name__ == "__main__":
    sys.exit(main() > 0)
