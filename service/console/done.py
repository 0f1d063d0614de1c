"""What a form did. It travels in the address of the trial's page, which then says so."""

from dataclasses import dataclass
from urllib.parse import urlencode

from fastapi import Response

from service.console.rendering import trial_url
from service.console.visit import redirect


@dataclass(frozen=True, kw_only=True)
class Done:
    repeat: bool = False
    """The form asked for what was already so, and changed nothing."""
    enrolled: str = ""
    reserved: str = ""
    freed: str = ""
    event_of: str = ""
    saved: str = ""
    """Like those above, a patient's id."""
    step: str = ""
    """The name of a step that is about no one patient."""
    imported: bool = False
    amended: bool = False

    def show(self, trial: str) -> Response:
        said = {name: "true" if value is True else value for name, value in vars(self).items() if value}
        return redirect(f"{trial_url(trial)}?{urlencode(said)}")
