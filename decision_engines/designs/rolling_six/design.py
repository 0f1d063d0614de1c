"""The rolling six design document."""

from typing import Literal

from pydantic import ConfigDict, Field

from decision_engines.engine.standard.design import StandardDesign, Window


class RollingSixDesign(StandardDesign):
    model_config = ConfigDict(serialize_by_alias=True)

    kind: Literal["rolling_six"]
    # In the code, `window_days` is a window whose partial follow-up a rule weighs. This rule weighs none.
    days_to_outcome: Window = Field(default=28.0, alias="window_days")
    """How long a patient is observed for DLTs. Only a simulation uses it."""

    @property
    def treats_whole_cohorts(self) -> bool:
        return False

    @property
    def needs_accrual(self) -> bool:
        return True
