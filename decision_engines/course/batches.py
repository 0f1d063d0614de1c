"""Adding many patients quickly. No rule of conduct is here: a batch ends exactly where single calls would."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from decision_engines.course import looks
from decision_engines.designs.registry import ENGINES
from decision_engines.trial.patients import Patient
from decision_engines.trial.roster import Roster

if TYPE_CHECKING:
    from decision_engines.course.course import Course

_FEW = 6  # a batch this small gains nothing from a faster engine


def last_state(start: "Course", patients: Sequence[Patient], *, finished_cohorts: bool, past_stops: bool) -> "Course":
    """The design's batch engine takes the looks on the way. The standing one is then taken again, in full."""
    usual = engine = start.engine
    # Review holds on a caution, which a batch engine may leave out.
    if len(patients) > _FEW and start.settled.operations is None:
        coming = (*start.patients, *map(start.checked, patients))
        roster = Roster.of(coming, start.design, usual.tracks, start.settled.as_of)
        engine = ENGINES[start.design.kind].batch_engine(usual, roster)
    course = replace(start, engine=engine, looked_from=None)
    for state in course.adding(patients, finished_cohorts=finished_cohorts, past_stops=past_stops):
        course = state
    if engine is not usual and course.looked_from:
        course = replace(course, settled=course.settled.changed(look=looks.look(usual, *course.looked_from)))
    return replace(course, engine=usual)
