"""The state machine: one stored trial, any events, and every invariant after each request."""

from collections import Counter
from contextlib import ExitStack, contextmanager
from random import Random

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule

from tests.machine import events, invariants, unit_events, unit_invariants  # noqa: F401 (it adds its rules)
from tests.machine.trial import running

_ROLLS = st.integers(0, 2**32)
_MOST_STEPS_TO_THE_END = 300


class TrialMachine(RuleBasedStateMachine):
    """Hypothesis cannot weight rules, so one rule rolls for the event. Shrinking still drops those not needed."""

    def __init__(self, database, design, habits):
        super().__init__()
        self.habits = habits
        self.cleanup, self.rolled, self.has_failed = ExitStack(), Counter(), False
        self.trial = self.cleanup.enter_context(running(database, design, invariants.check))
        self.world = None

    @initialize(roll=_ROLLS)
    def choose_the_world(self, roll):
        self.world = events.World.drawn(self._dice(roll), self.habits)
        if self.habits is not events.ORDINARY:
            with self._telling_the_story():
                unit_events.set_procedures(events.Scene(self.trial, self.world, self._dice(roll)))

    @rule(roll=_ROLLS)
    def something_happens(self, roll):
        with self._telling_the_story():
            events.happen(events.Scene(self.trial, self.world, self._dice(roll)))

    def teardown(self):
        with self.cleanup:
            if self.world and not self.has_failed:
                with self._telling_the_story():
                    self._drive_to_the_end()
                    result = self.trial.verification()
                    assert result["valid"], result

    def _drive_to_the_end(self):
        trial = self.trial
        if trial.decision["status"] == "suspended":
            trial.do("override", "resume", None)
        for _ in range(_MOST_STEPS_TO_THE_END):
            if trial.decision["status"] in ("stopped", "completed"):
                return
            events.go_by_the_book(events.Scene(trial, self.world, self._dice(0)))
        raise AssertionError(f"The trial is stuck: {trial.decision['summary']}")

    def _dice(self, roll):
        """Hypothesis often repeats a number, which should not repeat the event."""
        self.rolled[roll] += 1
        return Random(f"{self.trial.log[0]} {roll} {self.rolled[roll]}")

    @contextmanager
    def _telling_the_story(self):
        try:
            yield
        except Exception as error:
            self.has_failed = True
            error.add_note("\n".join(f"trial.do{each!r}" for each in self.trial.log))
            raise
