"""The rules of conduct that every design shares.

A trial changes only through `apply`, and is read only through `decide`:

    state = start_trial(design)
    state = apply(state, RecordPatient(patient), now)
    print(decide(state).summary)
"""

from decision_engines.conduct.decision import decide
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.trial import apply, start_trial

__all__ = ["TrialState", "apply", "decide", "start_trial"]
