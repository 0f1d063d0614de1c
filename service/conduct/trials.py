"""Creating, finding and directing trials."""

from functools import cache, partial
from typing import Annotated, Any

from pydantic import Field
from sqlalchemy import Select, or_, select
from sqlalchemy.exc import IntegrityError

from decision_engines import InvalidInputError, RefusedError
from decision_engines.conduct import start_trial
from decision_engines.conduct.events.overrides import COMMITTEE, STATISTICIAN, Override
from decision_engines.conduct.sentinels import check_for_blinding
from decision_engines.designs.registry import AnyDesign, display_for, engine_for
from decision_engines.trial.decision import graded
from decision_engines.trial.design import Design, are_alike
from decision_engines.trial.errors import show
from decision_engines.trial.fields import Document, Flag, Name, Prose
from decision_engines.trial.procedures import ProcedureChanges, Procedures
from models.database import Database
from models.tables import ChainRow, DecisionRow, DesignRow, TrialRow
from service import audit
from service.access import idempotency
from service.access.roles import Actor, Right, TrialId
from service.audit import Record
from service.common.errors import ForbiddenError, StaleError
from service.common.logs import log
from service.common.paging import EVERYTHING, Page, Window
from service.conduct import amendment_preview, blinding, randomization, staleness, study_link
from service.conduct.events import Amended, Created, Overridden
from service.conduct.locked import LockedTrial
from service.conduct.procedure_events import Halted, ProceduresSet
from service.conduct.sites import EverySite, sites_of_ids
from service.conduct.stored import DAMAGED, IS_LATEST, UNREADABLE, FindSites, StoredTrial, decision_of
from service.conduct.transactions import changing, reading
from service.conduct.views import Seed, Seeds, StoredDecision, Trial, TrialSummary

_IS_IN_FORCE = (DesignRow.trial_id == TrialRow.trial_id) & (DesignRow.version == TrialRow.design_version)
_REVIEWERS_ACTIONS = (
    "open_backfill",
    "close_backfill",
    "suspend",
    "resume",
    "reopen_trial",
    "end_trial",
    "select_dose",
)
_NEVER_STALE = ("close_backfill", "suspend", "close_arm", "end_trial")
"""They only take doses away, so nothing that has happened since is a reason to put them off."""


class NewTrial(Document):
    trial_id: TrialId
    """Yours to choose, such as the protocol number."""
    title: Annotated[Prose, Field(max_length=500)]
    design: AnyDesign
    blinded: Flag | None = None
    """Defaults to true in a design with a placebo."""
    procedures: Procedures | None = None
    """Review, sentinels and the like. By default there are none, but for the review of an ascending-dose study."""
    study_id: Name | None = None
    """The study behind this design, for the record. It must have run exactly this design."""


class NewProcedures(Document):
    procedures: ProcedureChanges
    reason: Prose


class Halt(Document):
    reason: Prose
    all_sites: Flag = False
    """The reason names no patient, so readers who are limited to other sites may see it."""


class Amendment(Document):
    design: AnyDesign
    reason: Prose


def create(database: Database, actor: Actor, request: NewTrial) -> Trial:
    actor.require(Right.DIRECT)
    if not actor.knows(request.trial_id):
        raise ForbiddenError("forbidden", f"This token is limited to other trials than {show(request.trial_id)}.")
    state = start_trial(request.design)
    row = TrialRow(
        trial_id=request.trial_id,
        title=request.title,
        kind=state.design.kind,
        blinded=state.design.has_placebo if request.blinded is None else request.blinded,
        design_version=0,
        decision_number=0,
    )
    chain = ChainRow(name=audit.chain_of(row.trial_id), length=0, head=audit.GENESIS)
    with database.write() as session:
        trial = LockedTrial(session, actor, row, Right.DIRECT, chain)
        row.created_at = trial.now
        session.add_all([row, chain])
        try:
            session.flush()
        except IntegrityError:
            message = f"trial_id: {show(request.trial_id)} is taken; choose another, or amend that trial."
            raise RefusedError("trial_exists", message) from None
        trial.state = state
        details: dict[str, object] = {"title": row.title, "blinded": row.blinded, "seed_sha256": trial.add_seed()}
        if procedures := _with_usual_review(request.procedures, state.design):
            details["procedures"] = procedures.model_dump(mode="json")
        if request.study_id:
            details |= study_link.record(session, actor, request.study_id, state.design)
        trial.make(Created(details, request.design))
        _check_for_blinding(trial)
        return view(trial)


def _with_usual_review(given: Procedures | None, design: Design) -> Procedures | None:
    if design.usual_review == "never" or (given and "review" in given.model_fields_set):
        return given
    return (given or Procedures()).model_copy(update={"review": design.usual_review})


def get(database: Database, actor: Actor, trial_id: str) -> Trial:
    with reading(database, actor, trial_id, Right.READ_ASSIGNMENTS, unblinds=None) as trial:
        return view(trial)


def list_trials(database: Database, actor: Actor, window: Window) -> Page[TrialSummary]:
    return _list(database, actor, select(TrialRow), window)


def list_awaiting(database: Database, actor: Actor) -> list[TrialSummary]:
    """The trials that may await an approval. They are found by their decisions' text, so no other is read."""
    marks = (DecisionRow.document.contains(text) for text in ('"held_for":"review"', '"severity":"caution"'))
    return _list(database, actor, select(TrialRow).join(DecisionRow, IS_LATEST).where(or_(*marks)), EVERYTHING).items


def _list(database: Database, actor: Actor, query: Select[TrialRow], window: Window) -> Page[TrialSummary]:
    if actor.trials is not None:
        query = query.where(TrialRow.trial_id.in_(actor.trials))
    with database.read() as session:
        rows, following = window.rows(session, query, TrialRow.trial_id)
        ids = [row.trial_id for row in rows]
        # The session keeps these rows while they are held here, so that no trial has to fetch its own.
        latest = select(DecisionRow, DesignRow).select_from(TrialRow).join(DecisionRow, IS_LATEST)
        _held = session.execute(latest.join(DesignRow, _IS_IN_FORCE).where(TrialRow.trial_id.in_(ids))).all()
        find_sites = cache(partial(sites_of_ids, session, ids))
        listed = (StoredTrial(session, actor, row, Right.READ_ASSIGNMENTS) for row in rows)
        return Page(items=[_list_one(trial, find_sites) for trial in listed], next=following)


def _list_one(trial: StoredTrial, find_sites: FindSites) -> TrialSummary:
    """One damaged trial must not keep anyone from the others."""
    try:
        return _summary(trial, trial.limit_to_sites(find_sites))
    except UNREADABLE:
        log.exception("trial %r cannot be read", trial.id)
        return TrialSummary(**_describe(trial.row), status="waiting", summary=DAMAGED)


def override(database: Database, actor: Actor, trial_id: str, request: Override) -> StoredDecision:
    sets_dose = request.action == "reopen_trial" and request.arm is not None
    right = Right.STEER if request.action in _REVIEWERS_ACTIONS and not sets_dose else Right.DIRECT
    with changing(database, actor, trial_id, right) as trial:
        if request.decision_number is not None and request.action not in _NEVER_STALE:
            staleness.refuse_if_stale(trial, request.decision_number)
        elif request.action == "resume":
            staleness.refuse_if_halts_unseen(trial)
        elif _may_add_patients_again(trial, request) and not idempotency.is_keyed():
            staleness.refuse_if_expanded_before(trial, request)
        try:
            trial.make(Overridden(request, STATISTICIAN if actor.may(Right.DIRECT) else COMMITTEE))
        except RefusedError as error:  # it may quote the reason for a closure
            raise RefusedError(error.code, trial.sites.quoting(str(error))) from None
        return trial.decision()


def _may_add_patients_again(trial: LockedTrial, request: Override) -> bool:
    return request.action == "open_backfill" or (request.action == "expand" and bool(trial.state.stored.expansion))


def halt(database: Database, actor: Actor, trial_id: str, request: Halt) -> tuple[StoredDecision, bool]:
    """Also says whether it is new. A repeat changes nothing."""
    with changing(database, actor, trial_id, Right.HALT) as trial:
        event = Halted(request.reason, request.all_sites)
        is_new = not event.is_repeat(trial.state)
        if is_new:
            trial.make(event)
        return trial.decision(), is_new


def set_procedures(database: Database, actor: Actor, trial_id: str, request: NewProcedures) -> Trial:
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        actor.require_every_site("set the procedures, which bind every site")
        procedures = request.procedures.apply_to(trial.procedure_state.procedures)
        if "review" in request.procedures.model_fields_set and request.procedures.review is None:
            procedures = procedures.model_copy(update={"review": trial.design.usual_review})
        if procedures != trial.procedure_state.procedures:
            trial.make(ProceduresSet(procedures, request.reason))
            _check_for_blinding(trial)
        return view(trial)


def _check_for_blinding(trial: LockedTrial) -> None:
    """A refusal undoes the whole transaction."""
    if trial.row.blinded:
        check_for_blinding(trial.state)


def amend(
    database: Database, actor: Actor, trial_id: str, request: Amendment, after_decision: int | None = None
) -> tuple[Trial, bool]:
    """Also says whether the design differed from the one in force. `after_decision` is the one that a preview saw."""
    design = engine_for(request.design).design  # any solving is done before the lock is taken
    with changing(database, actor, trial_id, Right.DIRECT) as trial:
        if after_decision not in (None, trial.row.decision_number):
            raise StaleError(
                "stale_version", "The trial has changed since the preview. Check this one, and confirm it."
            )
        earlier = trial.design
        is_new = not are_alike(earlier, design)
        if is_new:
            amendment_preview.find_derived_values(trial).refuse_stale(request.design)
            trial.make(Amended(request.design, request.reason))
            _check_for_blinding(trial)
            if design.has_placebo and not earlier.has_placebo and not trial.row.blinded:
                problem = "this trial is not blinded, so everyone would see who has placebo; create a new trial for it."
                raise InvalidInputError("design.placebo_per_cohort", problem)
        amended = view(trial)
        warnings = graded([*display_for(design).amendment_warnings(earlier), *amended.warnings])
        return amended.model_copy(update={"warnings": warnings}), is_new


def reveal_seeds(database: Database, actor: Actor, trial_id: str) -> Seeds:
    with changing(database, actor, trial_id, Right.READ_DATA) as trial:
        if trial.blind:
            raise blinding.refusal("read the seed")
        if decision_of(trial.latest).status not in ("stopped", "completed"):
            raise RefusedError("trial_not_ended", "The seed would predict assignments; ask once the trial ends.")
        trial.log(Record("seed_read"))
        seeds = [
            Seed(generation=row.generation, seed=row.secret, sha256=randomization.commitment(row.secret))
            for row in trial.seeds()
        ]
        return Seeds(seeds=seeds)


def view(trial: StoredTrial) -> Trial:
    design, summary = trial.design, dict(_summary(trial, trial.sites))
    return Trial(
        **summary,
        design=None if trial.blind else design,
        warnings=[] if trial.blind else display_for(design).advice(),
        endpoint=design.efficacy_scale,
        strata=dict(design.factors),
        uses_efficacy=design.uses_efficacy,
        reads_efficacy=design.reads_efficacy,
        toxicity_window_days=design.window_days,
        efficacy_window_days=design.response_window_days,
        procedures=trial.procedure_state.procedures,
        locked=trial.procedure_state.is_locked,
        study_id=None if trial.blind else study_link.study_of(trial),
    )


def _summary(trial: StoredTrial, sites: EverySite) -> TrialSummary:
    row, decision = trial.row, sites.decision(decision_of(trial.latest))
    decision = blinding.hide_what_is_held(decision) if row.blinded else decision
    is_open = not row.blinded and trial.actor.may(Right.READ_DATA)
    return TrialSummary(
        **_describe(row),
        status=decision.status,
        summary=decision.summary if is_open else blinding.summary(decision),
        held_for=decision.held_for,
        opens_at=decision.opens_at,
    )


def _describe(row: TrialRow) -> dict[str, Any]:
    names = ("trial_id", "title", "kind", "blinded", "created_at", "design_version")
    return {name: getattr(row, name) for name in names}
