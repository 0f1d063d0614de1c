"""Each design in the forms that the conformance suite runs."""

from decision_engines import ENGINES
from decision_engines.fields import MAX_DOSES, MAX_PATIENTS


def example(kind, **changes):
    return dict(ENGINES[kind].about.example) | changes


VARIANTS = {
    "efftox": example("efftox", max_patients=20),
    "efftox-proceed": example("efftox", max_patients=15, pending="proceed", coherent=True, start_arm=2),
    "efftox-unrestricted": example("efftox", max_patients=8, cohort_size=1, toxicity_slope="unrestricted"),
}

_MOST_DOSES = list(range(1, MAX_DOSES + 1))
_LARGEST = {
    "efftox": {"doses": _MOST_DOSES, "max_patients": MAX_PATIENTS},
}


def largest(kind):
    return example(kind, **_LARGEST[kind])
