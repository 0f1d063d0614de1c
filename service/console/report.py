"""The report: one self-contained page for a dose-escalation or monitoring meeting."""

import base64
import hashlib
from importlib.resources import files

from markupsafe import Markup

from models.database import Database
from service.access.roles import Actor
from service.audit import now
from service.conduct import export
from service.console import tallies
from service.console.charts import trial_plots
from service.console.rendering import templates

_STYLE = (files("service.console") / "static" / "console.css").read_text(encoding="utf-8")
_STYLE_HASH = base64.b64encode(hashlib.sha256(_STYLE.encode()).digest()).decode()
POLICY = f"default-src 'none'; style-src 'sha256-{_STYLE_HASH}'; base-uri 'none'; form-action 'none'"


def report(database: Database, actor: Actor, trial_id: str) -> str:
    copy = export.as_json(database, actor, trial_id, purpose="report")
    return templates.get_template("report.html").render(
        copy=copy,
        trial=copy.trial,
        decision=copy.decision,
        plots=trial_plots(copy),
        flow=tallies.flow(copy),
        responses=tallies.responses(copy),
        style=Markup(_STYLE),
        policy=POLICY,
        author=actor,
        printed=now(),
    )
