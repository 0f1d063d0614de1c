"""A study's results as tables and sentences, for the command, the console and the report alike."""

import json
from collections.abc import Iterator

from decision_engines import ENGINES
from decision_engines.engine.plots import TextTable
from decision_engines.simulation.results import heading_of, with_error
from decision_engines.simulation.study import Study, StudyRow, sample_size_series
from decision_engines.simulation.study_request import StudyRequest
from decision_engines.simulation.sweeps import in_words
from decision_engines.trial.wording import limit

_COMPARED = ("correct_selection", "treated_above_best", "mean_total_patients", "mean_toxicities", "mean_duration_days")


def long_rows(study: Study) -> Iterator[tuple[object, ...]]:
    """A figure a row, which suits R and a pivot table."""
    fields = list(dict.fromkeys(field for variant in study.variants for field in variant.values))
    yield "design", *fields, "scenario", "figure", "of", "value", "standard_error", "least_to_reach_goal"
    for design, row in study.rows():
        values = [json.dumps(each) if isinstance(each, list | dict) else each for each in map(row.values.get, fields)]
        for figure in row.figures(design):
            yield row.design, *values, row.scenario, *figure, row.least_to_reach_goal


def comparisons(study: Study) -> Iterator[TextTable]:
    """For each scenario, the designs side by side."""
    own = [ENGINES[each.design.kind].about.error_rates[0] for each in study.variants]
    wanted = dict.fromkeys([*_COMPARED[:2], *own, "any_selection", *_COMPARED[2:]])
    for scenario, rows in study.by_scenario().items():
        names = [name for name in wanted if any(name in row.standard_errors for row in rows)]
        cells = [[row.label + " ★" * row.least_to_reach_goal, *(_shown(row, name) for name in names)] for row in rows]
        note = f"{rows[0].trials:,} trials each, ± one standard error."
        if any(row.least_to_reach_goal for row in rows):
            note += " ★ marks the least sample size that reaches the goal here."
        yield TextTable(scenario, ["Design", *map(heading_of, names)], cells, note)


def _shown(row: StudyRow, name: str) -> str:
    error = row.standard_errors.get(name)
    return with_error(name, getattr(row, name), error) if isinstance(error, float) else ""


def sample_sizes(request: StudyRequest, study: Study) -> Iterator[str]:
    for series in sample_size_series(request, study.results):
        goal = f"{heading_of(series.figure).lower()} of {limit(series.goal.share)}"
        scenarios = len({row.scenario for row in series.rows})
        where = f"in all {scenarios} scenarios that it applies to" if scenarios > 1 else f"in {series.rows[0].scenario}"
        if least := series.least_in_all():
            yield f"{least.design}: the least sample size that reaches {goal} {where} is {in_words(least.values)}."
        else:
            largest = series.rows[-1]
            yield f"{largest.design}: no sample size up to {in_words(largest.values)} reaches {goal} {where}."
