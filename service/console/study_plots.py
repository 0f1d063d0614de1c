"""A study's plots. A design is known by a letter and a scenario by a number, since a name may be long."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

from decision_engines import ENGINES
from decision_engines.engine.plots import Axis, Line, Mark, Plot, dose_axis, share_axis
from decision_engines.simulation.results import heading_of
from decision_engines.simulation.study import Study, StudyRow, size_of
from decision_engines.simulation.study_request import StudyRequest
from decision_engines.simulation.sweeps import Sweep, name_field
from decision_engines.trial.errors import show

_MOST_LINES = 8
_INTERVALS = "Bars are 95% Monte Carlo intervals."
_Points = list[tuple[float, float, float]]
"""Each is an x, a share and its standard error."""


def letters(study: Study) -> list[str]:
    """One for each variant, if there are few enough to be plotted together."""
    return list(ascii_uppercase[: len(study.variants)]) if len(study.variants) <= _MOST_LINES else []


def overview(request: StudyRequest, study: Study) -> list[Plot]:
    across = [_across_scenarios(study, "correct_selection", "trials"), _treated_above_best(request, study)]
    sweeps = (plot for sweep in request.designs for plot in _sweeps(request, study, sweep))
    return [each for each in (*across, *sweeps) if each.marks]


def by_dose(study: Study, rows: Sequence[StudyRow]) -> list[Plot]:
    """Of one scenario."""
    series: dict[str, _Points] = {}
    for letter, variant, row in zip(letters(study), study.variants, rows, strict=False):
        errors: Any = row.standard_errors["selection"]
        doses = [arm for arm in variant.design.ladder.arms if arm]
        series[letter] = [(level, row.selection[str(arm)], errors[str(arm)]) for level, arm in enumerate(doses, 1)]
    axis = dose_axis(study.variants[0].design)
    if (
        len(
            {
                (*map(each.design.key_of, filter(None, each.design.ladder.arms)), each.design.dose_unit)
                for each in study.variants
            }
        )
        > 1
    ):
        axis = replace(axis, label="Dose level", key="", ticks=[(x, f"{x:g}") for x, _ in axis.ticks or ()])
    return [_plot("Selection by dose", "A letter is a design.", axis, "Share of trials", series)] if series else []


def _treated_above_best(request: StudyRequest, study: Study) -> Plot:
    """Where no dose is right, every patient is above it, which tells no design from another."""
    left_out = [number for number, each in enumerate(request.scenarios, 1) if each.best_arms == ()]
    return _across_scenarios(study, "treated_above_best", "patients", left_out)


def _across_scenarios(study: Study, figure: str, share_of: str, left_out: Collection[int] = ()) -> Plot:
    scenarios = list(study.by_scenario().values())
    series = {
        letter: [each for each in _points([rows[index] for rows in scenarios], figure) if each[0] not in left_out]
        for index, letter in enumerate(letters(study))
    }
    axis = _listed("Scenario", [str(number) for number in range(1, len(scenarios) + 1)])
    return _plot(heading_of(figure), "A letter is a design.", axis, f"Share of {share_of}", series)


def _sweeps(request: StudyRequest, study: Study, sweep: Sweep) -> Iterator[Plot]:
    """Along its sample size or else its first field, with any others at their first values."""
    if not sweep.vary:
        return
    field = next(iter([*sweep.sample_size_fields, *sweep.vary]))
    fixed = {name: values[0] for name, values in sweep.vary.items() if name != field}
    has_best = any(each.best_arms is not None for each in request.scenarios)
    figure = "correct_selection" if has_best else ENGINES[sweep.design.kind].about.error_rates[0]
    goal = request.goal if sweep.sample_size_fields else None
    figure = goal.figure(sweep.design) if goal else figure
    values, series = _in_order(sweep.vary[field]), {}
    for number, rows in enumerate(list(study.by_scenario().values())[:_MOST_LINES], 1):
        own = [row for row in rows if row.design == sweep.name and row.values | fixed == row.values]
        series[str(number)] = _points(sorted(own, key=lambda row: values.index(row.values[field])), figure)
    caption = "A number is a scenario." + " Other fields are at their first values." * bool(fixed)
    axis = _listed(name_field(field).capitalize(), [show(value)[:12] for value in values])
    plot = _plot(f"{sweep.name}: {heading_of(figure).lower()}", caption, axis, "Share of trials", series)
    goal_line = [Line((axis.low, axis.high), (goal.share,) * 2, "Goal")] if goal else []
    yield replace(plot, lines=[*plot.lines, *goal_line])


def _in_order(values: Sequence[Any]) -> list[Any]:
    """Numbers rise, lists of them by their sums, and no cap comes last. Other values stay as they were given."""
    try:
        return sorted(values, key=lambda value: float(size_of(value)))
    except (TypeError, ValueError):
        return list(values)


def _points(rows: Sequence[StudyRow], figure: str) -> _Points:
    errors = [row.standard_errors.get(figure) for row in rows]
    return [(x, getattr(rows[x - 1], figure), each) for x, each in enumerate(errors, 1) if isinstance(each, float)]


def _listed(label: str, names: Sequence[str]) -> Axis:
    ticks = [(float(x), name) for x, name in enumerate(names, 1)]
    return Axis(label, 0.5, len(names) + 0.5, ticks[:: 1 + len(ticks) // 11])


def _plot(title: str, caption: str, x: Axis, y_label: str, series: dict[str, _Points]) -> Plot:
    lines = [Line([p[0] for p in points], [p[1] for p in points], name) for name, points in series.items() if points]
    marks = [
        Mark(at, share, interval=(max(share - 1.96 * error, 0), min(share + 1.96 * error, 1)))
        for points in series.values()
        for at, share, error in points
    ]
    return Plot(title, f"{caption} {_INTERVALS}", x, share_axis(y_label), lines, marks)
