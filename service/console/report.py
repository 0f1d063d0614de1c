"""The report: one self-contained page for a dose-escalation or monitoring meeting."""

from models.database import Database
from service.access.roles import Actor
from service.audit import now
from service.conduct import export
from service.console import grades, standalone, tallies, trail
from service.console.charts import trial_plots


def report(database: Database, actor: Actor, trial_id: str) -> str:
    copy = export.as_json(database, actor, trial_id, purpose="report")
    return standalone.render(
        "report.html",
        copy=copy,
        trial=copy.trial,
        decision=copy.decision,
        plots=trial_plots(copy),
        flow=tallies.flow(copy),
        responses=tallies.responses(copy),
        worst=grades.tabulate(copy.trial, copy.patients, copy.events, now()),
        turns=trail.list_turns(copy),
        corrections=list(filter(trail.is_correction, copy.audit)),
        author=actor,
        printed=now(),
    )
