"""Run every published scenario, and rewrite the tables of docs/validation.md. Fails if any case disagrees."""

import re
import sys
from contextlib import closing
from pathlib import Path

from decision_engines.simulation.runner import SimulationRequest, simulate
from service.jobs.executors import Pool
from tests.support.cases import cases, disagreements, follow

PAGE = Path(__file__).parents[1] / "docs" / "validation.md"
SECTIONS = ("efftox", "maxed", "seamless", "bqd", "boin12", "differences")


def shown(value: object, like: object, name: str) -> str:
    """In the published figure's shape: shares as percentages, and patients as they are."""
    if isinstance(like, dict):
        return " / ".join(shown(value[key], like[key], name) for key in like)
    if isinstance(like, list):
        return " / ".join(shown(each, other, name) for each, other in zip(value, like, strict=True) if other != "*")
    return f"{value if name.startswith('mean') else 100 * value:.1f}"


def rows(case: dict, reply: dict) -> list[str]:
    lines, scenario = [], re.sub(r"^(efftox|maxed|bqd|boin12)-", "", case["id"])
    for path, published in case["expect"].items():
        name = path.rpartition(".")[2]
        if name != "status":
            label = f"{name} ({' / '.join(published)})" if isinstance(published, dict) else name
            ours = follow(reply, path.split("."))
            lines.append(
                f"| {scenario} | {label} | {shown(published, published, name)} | {shown(ours, published, name)} |"
            )
            scenario = ""
    return lines


def main() -> int:
    page, failures = PAGE.read_text(encoding="utf-8"), 0
    with closing(Pool(None)) as pool:
        for section in SECTIONS:
            table, agreed, group = [], 0, list(cases(f"simulations/{section}"))
            for case in group:
                results = simulate(SimulationRequest(**case["request"]), pool.run)
                reply = {"status": "done", "results": [result.model_dump() for result in results]}
                table += rows(case, reply)
                if "tolerance" in case and (differing := disagreements(reply, case)):
                    print(f"{case['id']} differs: {differing}")
                    failures += 1
                else:
                    agreed += 1
            verdict = "" if section == "differences" else f"{agreed} of {len(group)} cases agree."
            print(f"{section}: {verdict or 'listed.'}")
            block = "\n".join(
                [verdict, "", "| Scenario | Figure | Published | trialhelm |", "|---|---|---|---|", *table]
            )
            page = re.sub(
                rf"(<!-- {section} -->\n).*?(<!-- end -->)", rf"\g<1>{block}\n\g<2>", page, count=1, flags=re.DOTALL
            )
    PAGE.write_text(page, encoding="utf-8")
    return failures


if __name__ == "__main__":
    sys.exit(main() > 0)
