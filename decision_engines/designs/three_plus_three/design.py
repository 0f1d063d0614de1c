"""The 3+3 design document."""

from typing import Literal

from decision_engines.engine.standard.design import StandardDesign, Titration
from decision_engines.trial.fields import Flag


class ThreePlusThreeDesign(StandardDesign):
    kind: Literal["three_plus_three"]
    deescalate: Flag = False
    """Fill the dose below a too toxic one to six patients before selecting it."""
    titration: Titration = False
