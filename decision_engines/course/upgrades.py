"""Going on under corrected rules."""

from typing import TYPE_CHECKING

from decision_engines.trial.errors import RefusedError

if TYPE_CHECKING:
    from decision_engines.course.course import Course

RULES = 2
"""Raise this with any change that can give another decision from the same data."""


def under_present_rules(course: "Course") -> "Course":
    """The standing look is taken again. Closures, endings and overrides stand."""
    settled = course.settled
    if settled.rules > RULES:
        message = "A newer trialhelm, with corrected rules, has run this trial. Upgrade this one."
        raise RefusedError("newer_rules", message)
    if settled.rules == RULES:
        return course
    # The same data may have another fingerprint now, which must not lapse an override as new data would.
    fingerprint = course.engine.basis(course.roster, settled).fingerprint()
    return course.settle(settled.changed(rules=RULES, basis=fingerprint))
