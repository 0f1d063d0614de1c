"""`trialhelm simulate`, `trialhelm study` and `trialhelm calibrate`, without a server."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console

from service.cli import shared
from service.cli.shared import Format

if TYPE_CHECKING:
    from decision_engines.simulation.runner import Executor, Progress

_Design = Annotated[Path, typer.Argument(help="A design, as JSON.")]
_Scenarios = Annotated[Path | None, typer.Option("--scenarios", help="A JSON file with a scenario, or a list of them.")]
_Rates = Annotated[str | None, typer.Option(help="Instead of a file: one value an arm, placebo first, as in 0.1,0.2")]
_Format = Annotated[Format, typer.Option("--format")]
_Processes = Annotated[int | None, typer.Option(min=1, help="By default, one a core.")]


def simulate(
    design_file: _Design,
    scenarios_file: _Scenarios = None,
    toxicity: _Rates = None,
    efficacy: _Rates = None,
    trials: Annotated[int, typer.Option(help="For each scenario.")] = 1000,
    seed: int = 1,
    output: _Format = Format.TABLE,
    processes: _Processes = None,
) -> None:
    """Estimate a design's operating characteristics."""
    from decision_engines import parse_design
    from decision_engines.simulation import runner
    from service.cli import printing

    design = parse_design(shared.read_json(design_file))
    scenarios = _scenarios(scenarios_file, toxicity, efficacy)
    request = runner.SimulationRequest.model_validate(
        {"design": design, "scenarios": scenarios, "trials": trials, "seed": seed}
    )
    with _running("Simulating", processes) as (execute, progress):
        results = runner.simulate(request, execute, progress)
    printing.simulation(request, results, output)


def study(
    file: Annotated[Path, typer.Argument(help="A study, as JSON: designs, scenarios, trials and seed.")],
    report: Annotated[Path | None, typer.Option(help="Also write the report for a protocol, as an HTML file.")] = None,
    output: _Format = Format.TABLE,
    processes: _Processes = None,
) -> None:
    """Compare designs, or sweep their fields, over the same scenarios."""
    from decision_engines import InvalidInputError, StudyRequest
    from decision_engines import study as run_study
    from service import __version__
    from service.cli import printing

    request = StudyRequest.model_validate(shared.read_json(file))
    if report and (report.is_dir() or not report.parent.is_dir() or report.resolve() == file.resolve()):
        raise InvalidInputError("--report", f"{report} must be a file in an existing folder, and not the study's file.")
    with _running("Simulating", processes) as (execute, progress):
        result = run_study(request, execute, progress)
    printing.study(request, result, output)
    if report:
        from service.console import study_report

        report.write_text(study_report.page(request, result, __version__), encoding="utf-8")


def calibrate(
    design_file: _Design,
    cutoff: Annotated[str, typer.Argument(help="The design's field to set, such as poc_cutoff.")],
    scenarios_file: _Scenarios = None,
    toxicity: _Rates = None,
    efficacy: _Rates = None,
    error_rate: Annotated[str | None, typer.Option(help="By default, the design's false positive rate.")] = None,
    target: float = 0.05,
    low: Annotated[float | None, typer.Option(help="The least value to try; by default 0.501.")] = None,
    high: Annotated[float | None, typer.Option(help="The greatest; by default 0.999.")] = None,
    step: Annotated[float | None, typer.Option(help="By default 0.001.")] = None,
    trials: Annotated[int | None, typer.Option(help="For each value tried; by default 5000.")] = None,
    seed: int = 1,
    output: _Format = Format.TABLE,
    processes: _Processes = None,
) -> None:
    """Find the value of a cutoff that holds an error rate under a null scenario."""
    from decision_engines import InvalidInputError, parse_design
    from decision_engines.simulation import calibration
    from service.cli import printing

    design = parse_design(shared.read_json(design_file))
    scenarios = _scenarios(scenarios_file, toxicity, efficacy)
    if len(scenarios) != 1:
        raise InvalidInputError("--scenarios", f"got {len(scenarios)} scenarios; give only the null scenario.")
    given = {"cutoff": cutoff, "error_rate": error_rate, "target": target, "low": low, "high": high, "step": step}
    given |= {"trials": trials, "seed": seed}
    fields = {name: value for name, value in given.items() if value is not None}
    request = calibration.CalibrationRequest.model_validate({"design": design, "scenario": scenarios[0], **fields})
    with _running("Calibrating", processes) as (execute, progress):
        result = calibration.calibrate(request, execute, progress)
    printing.calibration(result, output)


def _scenarios(file: Path | None, toxicity: str | None, efficacy: str | None) -> list[Any]:
    from decision_engines import InvalidInputError

    inline = {name: text for name, text in (("toxicity", toxicity), ("efficacy", efficacy)) if text is not None}
    if (file is None) != bool(inline):
        raise InvalidInputError("--scenarios", "give either this file, or --toxicity and --efficacy.")
    if file is not None:
        document = shared.read_json(file)
        return document if isinstance(document, list) else [document]
    return [{name: _numbers(name, text) for name, text in inline.items()}]


def _numbers(name: str, text: str) -> list[float]:
    from decision_engines.trial.errors import InvalidInputError, show

    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InvalidInputError(f"--{name}", f"got {show(text)}; give numbers between commas, as in 0.1,0.2") from None


@contextmanager
def _running(title: str, processes: int | None) -> Iterator[tuple["Executor", "Progress"]]:
    from rich.progress import Progress as ProgressBar

    from decision_engines import RefusedError
    from decision_engines.simulation.runner import in_this_process
    from service.jobs.cluster import NO_SCHEDULER
    from service.jobs.executors import Pool

    settings, terminal = shared.settings(), Console(stderr=True)
    pool = Pool(processes or settings.simulation_processes, None if processes else settings.dask_scheduler)

    @cache  # so that it is said once
    def explain(cause: str | None) -> None:
        if cause == NO_SCHEDULER:
            raise RefusedError("dask_unavailable", cause)
        if cause:
            terminal.print(f"{cause} Waiting for one.")

    with closing(pool), ProgressBar(console=terminal, transient=True, disable=not terminal.is_terminal) as bar:
        task = bar.add_task(title, total=1)
        execute = in_this_process if processes == 1 else partial(pool.run, explain=explain)
        yield execute, lambda share: bar.update(task, completed=share)
