"""The statistics of trialhelm, free of I/O and usable from a notebook.

design = parse_design(ENGINES["efftox"].about.example)
print(evaluate(design, "1NNN 2ENN").summary)

The names listed here are public, and stay from one release to the next. Everything else is internal.
"""

from decision_engines.course import Course
from decision_engines.decision import Decision
from decision_engines.design import Design
from decision_engines.errors import InvalidInputError, RefusedError
from decision_engines.evaluation import course_after, evaluate, replay
from decision_engines.pathways import dose_pathways
from decision_engines.patients import FollowedPatient, Patient
from decision_engines.registry import ENGINES, parse_design
from decision_engines.simulation.calibration import CalibrationRequest, calibrate
from decision_engines.simulation.runner import SimulationRequest, simulate

__all__ = [
    "ENGINES",
    "CalibrationRequest",
    "Course",
    "Decision",
    "Design",
    "FollowedPatient",
    "InvalidInputError",
    "Patient",
    "RefusedError",
    "SimulationRequest",
    "calibrate",
    "course_after",
    "dose_pathways",
    "evaluate",
    "parse_design",
    "replay",
    "simulate",
]
