"""`trialhelm evaluate`: a decision without a server."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import box
from rich.table import Table

from service.cli import shared

if TYPE_CHECKING:
    from decision_engines import Decision


def evaluate(
    design_file: Annotated[Path, typer.Argument(help="A design, as JSON.")],
    history: Annotated[list[str] | None, typer.Argument(help="Such as: 1NNN 2ENT")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole decision as JSON.")] = False,
) -> None:
    """Give the decision after a history. Nothing is stored."""
    import decision_engines as engines

    design = engines.parse_design(shared.read_json(design_file))
    decision = engines.evaluate(design, " ".join(history or []))
    if as_json:
        typer.echo(decision.model_dump_json(indent=2))
        return
    console = shared.console()
    console.print(decision.summary, style="bold")
    for warning in decision.warnings:
        console.print(f"{shared.label(warning)}: {warning.message}", style="yellow")
    console.print(tabulate_arms(decision, engines.ENGINES[design.kind].about.columns))
    for reason in decision.reasons:
        console.print(f"- {reason.message}")


def tabulate_arms(decision: "Decision", headings: Mapping[str, str]) -> Table:
    columns = {
        name: heading for name, heading in headings.items() if any(arm.shown(name) is not None for arm in decision.arms)
    }
    counts = {"patients": "n"} | ({"undosed": "Undosed"} if any(arm.undosed for arm in decision.arms) else {})
    table = Table("Arm", "Dose", *counts.values(), *columns.values(), "Closed", box=box.SIMPLE_HEAD)
    table.collapse_padding = True
    for arm in sorted(decision.arms, key=lambda each: each.level):
        figures = [f"{value:.3f}" if isinstance(value, float) else "" for value in map(arm.shown, columns)]
        patients = [str(getattr(arm, name)) for name in counts]
        table.add_row(str(arm.arm), arm.label, *patients, *figures, arm.closed_for or ("held" if arm.held else ""))
    return table
