"""`trialhelm import`: a file into a trial, straight through the database."""

from pathlib import Path
from typing import Annotated

import typer

from service import preload_scipy
from service.cli import shared
from service.cli.evaluate import tabulate_arms


def import_file(
    trial: Annotated[str, typer.Argument(help="The trial's id.")],
    file: Annotated[Path, typer.Argument(help="CSV, TSV, .xlsx, .xls, .ods, JSON or ODM.")],
    events: Annotated[bool, typer.Option("--events", help="The file is an adverse-event log.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")] = False,
    reason: Annotated[str | None, typer.Option(help="Needed to change a recorded value.")] = None,
    date_order: Annotated[str | None, typer.Option(help="day_first or month_first.")] = None,
    decimal_mark: Annotated[str | None, typer.Option(help="point or comma.")] = None,
    encoding: Annotated[str | None, typer.Option(help="For a text file that is not Unicode.")] = None,
    sheet: Annotated[str | None, typer.Option(help="For a workbook with several.")] = None,
    ignore: Annotated[list[str] | None, typer.Option(help="A column not to read. Repeat it for more.")] = None,
    after_decision: Annotated[
        int | None, typer.Option(help="From a dry run, which it confirms. A file with a caution needs it.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole result as JSON.")] = False,
) -> None:
    """Import patients and outcomes, or adverse events: all of the file, or none of it."""
    from decision_engines.trial.errors import show
    from service.intake import importing

    given = {
        "reason": reason,
        "date_order": date_order,
        "decimal_mark": decimal_mark,
        "encoding": encoding,
        "sheet": sheet,
        "ignore": ignore or (),
    }
    options, content = importing.FileOptions.model_validate(given), shared.read_bytes(file)
    preload_scipy()
    with shared.database(migrate=False) as database:
        result = importing.import_file(
            database,
            shared.operator(),
            trial,
            content,
            options,
            dry_run=dry_run,
            after_decision=after_decision,
            log="events" if events else "patients",
        )
    if as_json:
        typer.echo(result.model_dump_json(indent=2))
        return
    if result.reading:
        typer.echo("Read: " + "; ".join(f"{each.field} from {each.column}" for each in result.reading.fields) + ".")
        for each in result.reading.skipped:
            typer.echo(f"skip   {each.place}: {each.why}")
    for change in result.changes:
        earlier = {name: "" if old is None else f" (was {show(old)})" for name, old in change.old.items()}
        values = ", ".join(f"{name} {show(new)}{earlier[name]}" for name, new in change.new.items())
        subject = f"{change.patient_id}, event {change.event_id}" if change.event_id else change.patient_id
        typer.echo(f"{'add   ' if change.is_new else 'change'} {subject}: {values}")
    for conflict in result.conflicts:
        sides = f"{show(conflict.recorded)}, though the file has {show(conflict.in_source)}"
        typer.echo(f"keep   {conflict.patient_id}: {conflict.field} {sides}")
    note = (
        f" This was a dry run: nothing was saved. To confirm it, add --after-decision {result.after_decision}."
        if dry_run
        else ""
    )
    typer.echo(f"{result.added} added, {result.changed} changed, {result.unchanged} unchanged.{note}")
    for warning in [*result.warnings, *(result.decision.warnings if result.decision else [])]:
        typer.echo(f"{shared.label(warning)}: {warning.message}")
    if result.decision:
        typer.echo(result.decision.summary)
        if held_by := ", ".join(result.decision.held_by):
            typer.echo(f"Awaiting an approval, on the console's Review tab: {held_by}.")
        if any(arm.held or arm.undosed for arm in result.decision.arms):
            shared.console().print(tabulate_arms(result.decision, {}))
