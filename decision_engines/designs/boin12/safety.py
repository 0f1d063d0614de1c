"""What the safety rules need to know of BOIN12."""

from decision_engines.engine.standard.safety import StandardSafety


class BOIN12Safety(StandardSafety):
    toxicity_may_raise_dose = True  # it makes its dose less desirable, which can leave a higher one in the lead
