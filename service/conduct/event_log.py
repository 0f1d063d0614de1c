"""Reading an event back from its audit entries."""

from collections.abc import Sequence
from dataclasses import replace

from decision_engines.conduct import TrialState
from decision_engines.conduct.events.overrides import ApplyOverride
from service.audit import Action, Record
from service.conduct import events, procedure_events

_KINDS: dict[Action, type[events.LoggedEvent]] = {
    kind.action: kind
    for kind in events.LoggedEvent.__subclasses__()
    if kind.__module__ in (events.__name__, procedure_events.__name__)
} | {events.Changed.action: events.Changed}


_RULES_WITH_REOPEN_TRIAL = 3


class _EarlierResume(events.Overridden):
    """Under earlier rules, `resume` lifted every halt and any ending together, and could name the next dose."""

    def apply_to(self, state: TrialState) -> TrialState:
        has_ending, arm = state.stored.ending and not state.stored.expansion, self.override.arm
        steps: list[tuple[str, int | None]] = [("resume", None)] if state.stored.suspension else []
        steps += [("reopen_trial", arm)] if has_ending else [("set_next_dose", arm)] if arm else []
        for action, named_arm in steps:
            state = ApplyOverride(self.override.model_copy(update={"action": action, "arm": named_arm})).apply_to(state)
        return state


def read(records: Sequence[Record], rules: int) -> events.LoggedEvent:
    """`rules` is the version of the rules that the event was made under."""
    last = records[-1]
    if rules < _RULES_WITH_REOPEN_TRIAL and (last.action, last.subject) == (events.Overridden.action, "resume"):
        return _EarlierResume.read([replace(last, new=last.new | {"action": "reopen_trial"})])
    return _KINDS[last.action].read(records)
