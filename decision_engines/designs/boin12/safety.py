"""What the safety rules need to know of BOIN12."""

from decision_engines.engine.standard.safety import StandardSafety


class BOIN12Safety(StandardSafety):
    @property
    def rivals_of_toxicity(self) -> tuple[bool | None, ...]:
        """A toxicity makes its dose less desirable, which can leave a higher one in the lead."""
        return (False,) if self.engine.waits_for_outcomes else (False, None)
