"""The kinds of job: what each is asked with, how it is run, and how its outcome is shown."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from decision_engines.simulation.calibration import CalibrationRequest, calibrate
from decision_engines.simulation.quick_checks import CheckRequest, run_checks
from decision_engines.simulation.runner import Executor, Progress, SimulationRequest, simulate
from decision_engines.simulation.study import study
from decision_engines.simulation.study_request import StudyRequest

KindName = Literal["simulation", "calibration", "study", "check"]
JobRequest = SimulationRequest | CalibrationRequest | StudyRequest | CheckRequest


@dataclass(frozen=True)
class JobKind:
    plural: str
    request: type[JobRequest]
    compute: Callable[[Any, Executor, Progress], str]
    """Gives the JSON that is stored."""
    fields: Callable[[Any], dict[str, Any]]
    """The reply's fields, from that JSON's value, which is None until the job is done."""


KINDS: dict[str, JobKind] = {
    "simulation": JobKind(
        "simulations",
        SimulationRequest,
        lambda *given: json.dumps([each.model_dump(mode="json") for each in simulate(*given)]),
        lambda stored: {"results": stored},
    ),
    "calibration": JobKind(
        "calibrations",
        CalibrationRequest,
        lambda *given: calibrate(*given).model_dump_json(),
        lambda stored: {"result": stored},
    ),
    "study": JobKind(
        "studies",
        StudyRequest,
        lambda *given: study(*given).model_dump_json(),
        lambda stored: stored or {"variants": None, "results": None},
    ),
    "check": JobKind(
        "checks",
        CheckRequest,
        lambda *given: json.dumps([each.model_dump(mode="json") for each in run_checks(*given)]),
        lambda stored: {"results": stored},
    ),
}
