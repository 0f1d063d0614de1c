"""The statistics of trialhelm, free of I/O and usable from a notebook.

design = parse_design(ENGINES["efftox"].about.example)
print(evaluate(design, "1NNN 2ENN").summary)

The names that docs/notebook.md shows are public, and stay from one release to the next. The others are internal.
"""

from decision_engines.conduct.tools.evaluation import evaluate, replay
from decision_engines.designs.registry import ENGINES, parse_design
from decision_engines.simulation.calibration import CalibrationRequest, calibrate
from decision_engines.simulation.runner import SimulationRequest, simulate
from decision_engines.simulation.study import study
from decision_engines.simulation.study_request import StudyRequest
from decision_engines.trial.decision import Decision
from decision_engines.trial.design import Design
from decision_engines.trial.errors import InvalidInputError, RefusedError
from decision_engines.trial.patients import FollowedPatient, Patient

__all__ = [
    "ENGINES",
    "CalibrationRequest",
    "Decision",
    "Design",
    "FollowedPatient",
    "InvalidInputError",
    "Patient",
    "RefusedError",
    "SimulationRequest",
    "StudyRequest",
    "calibrate",
    "evaluate",
    "parse_design",
    "replay",
    "simulate",
    "study",
]
