"""The results of simulations, studies and calibrations as a table, CSV or JSON."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import typer
from rich import box
from rich.table import Table
from rich.text import Text

from decision_engines import Design
from decision_engines.simulation.calibration import Calibration
from decision_engines.simulation.results import ScenarioResult
from decision_engines.simulation.runner import SimulationRequest
from decision_engines.simulation.study import Study
from decision_engines.simulation.study_request import StudyRequest
from service.cli import shared
from service.cli.shared import Format
from service.common.csv_output import as_csv
from service.jobs import study_tables


def simulation(request: SimulationRequest, results: list[ScenarioResult], output: Format) -> None:
    if output is Format.JSON:
        typer.echo(json.dumps({"results": [result.model_dump() for result in results]}, indent=2))
    elif output is Format.CSV:
        rows = ((result.name, *row) for result in results for row in result.figures(request.design))
        _write_csv(("scenario", "figure", "of", "value", "standard_error"), rows)
    else:
        for result in results:
            _print_result(request.design, result)


def study(request: StudyRequest, result: Study, output: Format) -> None:
    if output is Format.JSON:
        typer.echo(result.model_dump_json(indent=2))
    elif output is Format.CSV:
        headings, *rows = study_tables.long_rows(result)
        _write_csv(headings, rows)
    else:
        for each in study_tables.comparisons(result):
            table = Table(*each.headings, box=box.SIMPLE_HEAD)
            for row in each.rows:
                table.add_row(*row)
            shared.console().print(Text(f"{each.title}: {each.note}", "bold"), table)
        for sentence in study_tables.sample_sizes(request, result):
            shared.console().print(sentence)


def calibration(result: Calibration, output: Format) -> None:
    runs = [*(("search", each) for each in result.search), ("confirmation", result.confirmation)]
    headings = ("run", result.cutoff, result.error_rate, "standard_error")
    if output is Format.JSON:
        typer.echo(result.model_dump_json(indent=2))
    elif output is Format.CSV:
        _write_csv(headings, ((run, each.value, each.rate, each.standard_error) for run, each in runs))
    else:
        table = Table(*headings, box=box.SIMPLE_HEAD)
        for run, each in runs:
            table.add_row(run, f"{each.value:g}", f"{each.rate:.4f}", f"{each.standard_error:.4f}")
        shared.console().print(Text(result.message, "bold"), table)


def _print_result(design: Design, result: ScenarioResult) -> None:
    by_arm, others = result.tabulated(design)
    table = Table("Arm", "Dose", *by_arm, box=box.SIMPLE_HEAD)
    for arm in [*design.arms, None]:
        key, dose = ("none", "") if arm is None else (str(arm), design.dose(arm).label)
        table.add_row(key, dose, *(column.get(key, "") for column in by_arm.values()))
    console = shared.console()
    console.print(Text(f"{result.name}: {result.trials:,} trials, ± one standard error", "bold"), table)
    for heading, text in others.items():
        console.print(f"{heading}: {text}")
    console.print()


def _write_csv(headings: Sequence[object], rows: Iterable[Sequence[Any]]) -> None:
    sys.stdout.write(as_csv([headings, *rows], line_end="\n"))
