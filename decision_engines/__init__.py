"""The statistics of trialhelm, free of I/O and usable from a notebook.

design = parse_design(ENGINES["efftox"].about.example)
print(evaluate(design, "1NNN 2ENN").summary)
"""

from decision_engines.course import Course
from decision_engines.decision import Decision
from decision_engines.design import Design
from decision_engines.errors import InvalidInputError, RefusedError
from decision_engines.evaluation import course_after, evaluate, replay
from decision_engines.patients import FollowedPatient, Patient
from decision_engines.registry import ENGINES, parse_design

__all__ = [
    "ENGINES",
    "Course",
    "Decision",
    "Design",
    "FollowedPatient",
    "InvalidInputError",
    "Patient",
    "RefusedError",
    "course_after",
    "evaluate",
    "parse_design",
    "replay",
]
