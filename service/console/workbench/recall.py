"""What a study's form begins with: the drafts' own scenarios, an earlier study's, or the suggestions."""

from collections.abc import Sequence
from contextlib import suppress

from decision_engines.engine.scenario import Scenario
from decision_engines.simulation.suggestions import suggested
from decision_engines.simulation.sweeps import Sweep
from service.common.errors import NotFoundError
from service.console.rendering import plain
from service.console.visit import Visit
from service.console.workbench.plans import Plan, describe_limits
from service.console.workbench.scenario_form import ScenarioForm
from service.jobs import store
from service.jobs.drafts import Draft
from service.jobs.store import StudyJob


def recall_plan(visit: Visit, chosen: Sequence[Draft], study_id: str | None, *, suggest: bool) -> Plan:
    """Whatever it begins with, each draft's own scenarios are on the form, so that saving it loses none."""
    own = [(draft, _read_own_plan(visit, draft)) for draft in chosen]
    suggestions = _suggest(chosen)
    if chosen[1:]:
        study_id = study_id or _find_latest_comparison(visit, chosen)
    if study_id:
        designs = {draft.id: draft.design for draft in chosen}
        plan = _read_study_plan(visit, study_id, chosen).brought_up_to_date(designs, suggestions)
    else:
        plan = Plan(settings={name: text for _, each in reversed(own) for name, text in each.settings.items()})
        for draft, each in own:
            plan = plan.with_rows(each.rows, draft.name)
    settings = {"trials": "2000", "seed": "1"} | suggestions.settings | plan.settings
    if suggest or not plan.rows:
        plan = suggestions.with_rows([row.unticked() for row in plan.list_own_rows()], "edited")
    for draft, each in own:
        plan = plan.with_rows([row.unticked() for row in each.list_own_rows()], draft.name)
    return Plan(rows=plan.rows, settings=settings)


def match_sweeps(visit: Visit, job: StudyJob, found: Sequence[Draft]) -> list[tuple[Draft, Sweep]]:
    """Pair those of the drafts that were in the study with their parts of it, in the study's order."""
    sweeps, found = job.request.designs, [draft for draft in found if job.id in draft.jobs]
    if origin := store.read_origin(visit.database, visit.actor, job.id):
        draft_ids = Plan.model_validate_json(origin).written_for
        by_id = {draft.id: draft for draft in found}
        return [(by_id[each], sweep) for each, sweep in zip(draft_ids, sweeps, strict=True) if each in by_id]
    # An earlier release kept only the names.
    return [(draft, sweep) for sweep in sweeps for draft in found if draft.name == sweep.name or not sweeps[1:]]


def _suggest(chosen: Sequence[Draft]) -> Plan:
    design = ScenarioForm([draft.design for draft in chosen]).design
    return Plan.of(suggested(design), design)


def _find_latest_comparison(visit: Visit, chosen: Sequence[Draft]) -> str | None:
    in_all = set.intersection(*(set(draft.jobs) for draft in chosen))
    listed = store.list_by_id(visit.database, visit.actor, in_all)
    return next((each.job.id for each in listed if len(each.request["designs"]) == len(chosen)), None)


def _read_own_plan(visit: Visit, draft: Draft) -> Plan:
    if not draft.scenarios:
        return Plan()
    if isinstance(draft.scenarios, dict):
        plan = Plan.model_validate(draft.scenarios)
        plan.written_for = dict.fromkeys([draft.id], *plan.written_for.values())  # a copy has another id
    else:  # an earlier release kept the latest study's scenarios, and only that study says what they were for
        plan = Plan.of([Scenario.model_validate(each) for each in draft.scenarios], draft.design)
        listed = store.list_by_id(visit.database, visit.actor, draft.jobs)
        with suppress(NotFoundError, StopIteration):
            latest = next(each for each in listed if each.kind == "study" and not each.origin)
            plan = _read_study_plan(visit, latest.job.id, [draft])
    return plan.brought_up_to_date({draft.id: draft.design}, _suggest([draft]))


def _read_study_plan(visit: Visit, study_id: str, chosen: Sequence[Draft]) -> Plan:
    job = StudyJob(**store.get(visit.database, visit.actor, "study", study_id))
    if origin := store.read_origin(visit.database, visit.actor, job.id):
        return Plan.model_validate_json(origin)
    request = job.request
    plan = Plan.of(request.scenarios, request.designs[0].design)
    plan.settings |= {"trials": str(request.trials), "seed": str(request.seed)}
    for figure, share in request.goal.model_dump(exclude_none=True).items() if request.goal else ():
        plan.settings |= {"goal_figure": figure, "goal": plain(share)}
    for draft, sweep in match_sweeps(visit, job, chosen):
        plan.written_for[draft.id] = describe_limits(sweep.design)
        for field, values in sweep.vary.items():
            plan.settings |= {f"vary.{draft.id}": field, f"values.{draft.id}": plain(values)}
    return plan
