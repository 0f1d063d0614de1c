"""What the routers share: the database, the caller, and common parameters."""

from typing import Annotated, Any

from fastapi import Body, Depends, Path, Query, Request
from fastapi.openapi.models import Example
from fastapi.security import HTTPBearer

from decision_engines import ENGINES
from decision_engines.trial.fields import Name
from models.database import Database
from service.access.roles import Actor, Right
from service.common.outbound import Outbound
from service.common.paging import Window

EXAMPLE_KIND = next(iter(ENGINES))
EXAMPLE_TRIAL = f"EXAMPLE-{EXAMPLE_KIND.upper()}"
EXAMPLE_PATIENT = "001"

_bearer = HTTPBearer(auto_error=False, description="`trialhelm serve` shows the first token on its first start.")


def examples(**values: Any) -> dict[str, Example]:
    return {name: Example(summary=name.replace("_", " "), value=value) for name, value in values.items()}


def body(**values: Any) -> Any:
    """A request body with named examples."""
    return Body(openapi_examples=examples(**values))


async def _database(request: Request) -> Database:
    database: Database = request.app.state.database
    return database


Db = Annotated[Database, Depends(_database)]


async def _outbound(request: Request) -> Outbound:
    outbound: Outbound = request.app.state.outbound
    return outbound


Calls = Annotated[Outbound, Depends(_outbound)]


async def authenticated(request: Request, _documented: Annotated[object, Depends(_bearer)]) -> Actor:
    """The route has already refused anyone else."""
    actor: Actor = request.state.actor
    return actor


Caller = Annotated[Actor, Depends(authenticated)]


def needs(right: Right) -> list[Any]:
    """Check a right before the body is. Conduct checks it too, but only after a 422 could have been sent."""

    async def check(actor: Caller, request: Request) -> None:
        actor.require(right, request.path_params.get("trial"))

    return [Depends(check)]


async def _window(
    cursor: Annotated[str | None, Query(description="The `next` of the previous page.")] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 250,
) -> Window:
    return Window(cursor, limit)


Paging = Annotated[Window, Depends(_window)]
TrialPath = Annotated[Name, Path(openapi_examples=examples(example=EXAMPLE_TRIAL))]
PatientPath = Annotated[Name, Path(openapi_examples=examples(example=EXAMPLE_PATIENT))]
Cohorts = Annotated[int, Query(description="How many cohorts to look ahead.")]
