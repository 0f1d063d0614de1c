"""The designs on offer, and each one's tools."""

from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, Field

from decision_engines import ENGINES
from decision_engines.engine.kind import Tool
from decision_engines.trial.decision import Result
from decision_engines.trial.errors import show
from service.api.dependencies import body, examples
from service.api.routing import guarded_router
from service.common.calculators import CALCULATOR
from service.common.errors import NotFoundError
from service.common.paging import Page

router = guarded_router("Designs")


class DesignKind(Result):
    kind: str
    title: str
    citation: str
    json_schema: dict[str, Any] = Field(alias="schema")
    example: dict[str, Any]
    example_history: str
    example_scenario: dict[str, Any]
    error_rates: list[str]
    """What a calibration can hold, the default first."""
    columns: dict[str, str]
    """The per-arm estimates worth a column, with their headings."""


@router.get("/v1/designs", summary="List the designs")
def list_designs() -> Page[DesignKind]:
    return Page(items=[get_design(kind) for kind in ENGINES], next=None)


@router.get("/v1/designs/{kind}", summary="One design, with its schema and a worked example")
def get_design(
    kind: Annotated[str, Path(openapi_examples=examples(**{kind: kind for kind in ENGINES}))],
) -> DesignKind:
    if kind not in ENGINES:
        raise NotFoundError("design_not_found", f"kind: got {show(kind)}; use one of {', '.join(ENGINES)}.")
    about = ENGINES[kind].about
    return DesignKind(
        kind=kind,
        title=about.title,
        citation=about.citation,
        schema=about.document.model_json_schema(),
        example=dict(about.example),
        example_history=about.example_history,
        example_scenario=dict(about.example_scenario),
        error_rates=list(about.error_rates),
        columns=dict(about.columns),
    )


def _add_tool(kind: str, name: str, tool: Tool) -> None:
    def run(request: BaseModel) -> BaseModel:
        return tool.answer(request)

    run.__annotations__ = {
        "request": Annotated[tool.request, body(example=tool.example)],
        "return": tool.reply,
    }
    router.add_api_route(
        f"/v1/designs/{kind}/{name}",
        run,
        methods=["POST"],
        summary=tool.summary,
        name=f"{kind}_{name}",
        dependencies=[CALCULATOR],
    )


for _kind, _engine in ENGINES.items():
    for _name, _tool in _engine.about.tools.items():
        _add_tool(_kind, _name, _tool)
