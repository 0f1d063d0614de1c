"""The quick checks of each design's starting draft: python -m benchmarks.starting_drafts [kind ...]"""

import sys

from decision_engines import ENGINES, parse_design
from decision_engines.simulation.quick_checks import CheckRequest, run_checks


def main() -> None:
    print("| Design | Trials | All too toxic | All safe | None works |\n|---|---|---|---|---|")
    for kind in sys.argv[1:] or ENGINES:
        about = ENGINES[kind].about
        results = run_checks(CheckRequest(design=parse_design(about.starting_draft)))
        shares = [f"{result.share:.1%}" for result in results] + [""] * (3 - len(results))
        print(f"| {about.title.partition(':')[0]} | {results[0].trials:,} | {' | '.join(shares)} |", flush=True)


if __name__ == "__main__":
    main()
