"""MaxED's hypothesis probabilities as the trial went on."""

from collections.abc import Sequence
from typing import cast

from decision_engines.engine.plots import Axis, Line, Plot, share_axis
from decision_engines.trial.decision import Decision

_GROUPS = {
    "prob_all_promising": "All promising",
    "prob_only_higher_promising": "Only higher",
    "prob_none_promising": "None",
}


def evidence_over_time(decisions: Sequence[Decision]) -> list[Plot]:
    by_count = {sum(arm.patients - arm.pending for arm in each.arms): _chances(each) for each in decisions}
    counts, latest = sorted(by_count), _chances(decisions[-1])
    series = {name: {n: by_count[n][name] for n in counts if name in by_count[n]} for name in latest}
    lines = [Line(list(points), list(points.values()), name) for name, points in series.items()]
    if not lines or len(counts) < 2:
        return []
    caption = "The probability of each hypothesis after each patient's outcomes."
    return [
        Plot(
            "Hypotheses over time",
            caption,
            Axis("Patients with outcomes", 0, counts[-1]),
            share_axis("Probability"),
            lines,
        )
    ]


def _chances(decision: Decision) -> dict[str, float]:
    listed = cast(list[float], decision.estimates.get("hypothesis_probabilities", []))
    groups = {
        label: cast(float, decision.estimates[name]) for name, label in _GROUPS.items() if name in decision.estimates
    }
    return {f"H{index}": chance for index, chance in enumerate(listed)} | groups
