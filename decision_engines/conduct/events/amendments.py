"""Going on under a new version of the design. What was recorded must keep its meaning."""

from dataclasses import dataclass, replace
from itertools import product

from decision_engines.conduct import approvals, concerns
from decision_engines.conduct.analysis import analyse
from decision_engines.conduct.events.event import Event
from decision_engines.conduct.state import TrialState
from decision_engines.conduct.stopping import suitability
from decision_engines.designs.registry import engine_for
from decision_engines.trial.closures import Closure, list_closed_for
from decision_engines.trial.decision import Reason
from decision_engines.trial.design import Design, EscalationDesign, fold_label
from decision_engines.trial.errors import InvalidInputError, show
from decision_engines.trial.patients import BACKFILL, EXPANSION
from decision_engines.trial.stored_state import StoredState


@dataclass(frozen=True)
class Amend(Event):
    design: Design

    def apply_to(self, state: TrialState) -> TrialState:
        old, design = state.design, self.design
        _check(state, design)
        stored, chosen = _close_new_toxic_doses(old, design, state.stored), state.stored.set_dose
        new_doses = _find_new_doses(state, design)
        has_new_dose = bool(new_doses)
        keeps_urn = design.balancing and not has_new_dose and design.factors.keys() == old.factors.keys()
        stored = replace(
            stored,
            fingerprint=None,
            urn=stored.urn if keeps_urn else None,
            set_dose=chosen if chosen and chosen.arm < min([*new_doses, design.arms.stop]) else None,
            planned_sizes=_find_finished_sizes(state, design) | stored.planned_sizes,
        )
        records = (state.patients, state.offered, stored, state.enrollments, state.adverse_events)
        amended = TrialState.restore(design, *records)
        suitability.check_rules(amended)
        changed = {arm for arm in old.arms if arm not in design.arms or arm in new_doses}
        kept = product(set(old.arms) - changed, repeat=2)
        if any(design.ladder.is_above(*pair) != old.ladder.is_above(*pair) for pair in kept):
            changed = set(old.arms)
        amended = analyse(concerns.forget_doses(amended, set(old.arms) if has_new_dose else changed))
        if stored.procedure_state.approval is None or _describe_proposal(state) == _describe_proposal(amended):
            return amended
        return analyse(amended.with_stored(approvals.void(state, amended.stored)))


def _find_new_doses(state: TrialState, design: Design) -> list[int]:
    """Return the arms that are added or changed. One that is in use stays the same level when its label is reworded."""
    old, later = state.design, range(_find_last_in_use(state) + 1, design.arms.stop)
    has_labels = old.dose_labels and design.dose_labels
    return [
        arm
        for arm in later
        if arm not in old.arms
        or design.key_of(arm) != old.key_of(arm)
        or (has_labels and design.dose(arm).label != old.dose(arm).label)
    ]


def _describe_proposal(state: TrialState) -> object:
    """An approval is not carried over to another unit of dose, label, stage or draw."""
    design, draws = state.design, [set(opening.draw) for opening in state.offer.openings]
    labels = {design.dose(arm).label for draw in draws for arm in draw if design.dose_labels}
    return design.dose_units, labels, state.stored.look.patients, draws


def _check(state: TrialState, design: Design) -> None:
    old, stored = state.design, state.stored
    if design.kind != old.kind:
        raise InvalidInputError("design.kind", f"got {design.kind}; an amendment must stay {old.kind}.")
    _check_arms_in_use(state, design)
    for unit, new_unit in zip(old.dose_units, design.dose_units, strict=False):
        if state.patients and unit not in (None, new_unit):
            field = "design" if old.grid else "design.dose_unit"
            raise InvalidInputError(field, f"patients were dosed in {unit}; keep that unit.")
    if state.patients and design.efficacy_scale != old.efficacy_scale:
        raise InvalidInputError("design.endpoint", "it cannot change once patients are recorded; keep it.")
    if state.patients and design.uses_toxicity != old.uses_toxicity:
        raise InvalidInputError("design.steer_by", "it cannot change once patients are recorded; keep it.")
    if state.stored.blocks and not design.has_cohort_placebo:
        raise InvalidInputError("design.placebo_per_cohort", "cohorts have had placebo, so it must stay in the design.")
    if any(patient.arm == 0 for patient in state.patients) and design.placebo_name != old.placebo_name:
        raise InvalidInputError("design.placebo_label", f"patients have had {old.placebo_name}; keep that name.")
    if stored.backfill and design.has_placebo:
        raise InvalidInputError("design.placebo_per_cohort", "backfill has been opened, on known doses; leave it out.")
    added = [BACKFILL] if stored.backfill else []
    tracks = (None, EXPANSION, *added, *engine_for(design).tracks)
    if track := next((patient.track for patient in state.patients if patient.track not in tracks), None):
        problem = f"this amendment removes {track}, but patients are on that track. Keep {track} in the design."
        raise InvalidInputError("design", problem)
    stored.procedures.check(design)
    engine_for(design).check_amendment(old, stored)
    if old.factors and (any(patient.strata for patient in state.patients) or (stored.urn and stored.urn.counts)):
        _check_strata_are_kept(old, design)


def _find_last_in_use(state: TrialState) -> int:
    stored = state.stored
    expanded = stored.expansion.targets if stored.expansion else ()
    offered = (arm for arms in state.offered for arm in arms)
    return max([stored.selected_arm or 0, *map(int, state.roster.arm.tolist()), *offered, *stored.closures, *expanded])


def _check_arms_in_use(state: TrialState, design: Design) -> None:
    old, in_use = state.design, _find_last_in_use(state)
    used = f"arms up to {in_use} have been assigned, given, closed or selected"
    if in_use and bool(old.doses) != bool(design.doses):
        raise InvalidInputError("design.doses", f"{used}, so amounts can be neither added nor removed.")
    if (old.dose_labels or design.dose_labels) and (problem := _find_moved_label(old, design, in_use)):
        raise InvalidInputError("design.dose_labels", f"{used}, so {problem}")
    if design.dose_keys[:in_use] == old.dose_keys[:in_use] or not (design.doses or design.grid):
        return
    if not (old.has_amounts and design.has_amounts):
        moved = next(arm for arm in range(1, in_use + 1) if design.dose_keys[:arm] != old.dose_keys[:arm])
        raise InvalidInputError("design", f"{used}, so arm {moved} must stay {old.dose(moved).label}.")
    if in_use > len(old.doses):
        kept = ", ".join(f"{amount:.15g}" for amount in old.amounts[len(old.doses) : in_use])
        field = "design.extra_doses" if design.doses == old.doses else "design.doses"
        raise InvalidInputError(field, f"{used}, so keep doses as they are, and begin extra_doses with {kept}.")
    kept = ", ".join(f"{amount:.15g}" for amount in old.doses[:in_use])
    hint = " To add a dose between or below them, use extra_doses." * isinstance(design, EscalationDesign)
    raise InvalidInputError("design.doses", f"{used}, so the list must begin {kept}.{hint}")


def _find_moved_label(old: Design, design: Design, in_use: int) -> str | None:
    """A label may be reworded. One that changed places would move its patients to another level."""
    before, after = ({arm: fold_label(each.dose(arm).label) for arm in each.arms} for each in (old, design))
    for arm in (arm for arm in range(1, in_use + 1) if before[arm] != after.get(arm)):
        label = show(old.dose(arm).label)
        if arm not in after or before[arm] in after.values() or after[arm] in before.values():
            return f"no label can move to or from arm {arm}, which is {label}. Add a new one after those in use."
        if not (design.doses or design.grid) and len(before) != len(after):
            return f"rewording {label} beside a level that comes or goes could move patients; amend one at a time."
    return None


def _check_strata_are_kept(old: Design, design: Design) -> None:
    if design.factors.keys() != old.factors.keys():
        problem = f"patients' strata are on record, so the factors must stay {', '.join(old.factors)}."
        raise InvalidInputError("design.balance.strata", problem)
    for factor, levels in old.factors.items():
        if lost := [level for level in levels if level not in design.factors[factor]]:
            problem = f"patients' strata are on record, so levels may be added but not removed; keep {', '.join(lost)}."
            raise InvalidInputError(f"design.balance.strata.{factor}", problem)


def _find_finished_sizes(state: TrialState, design: Design) -> dict[int, int]:
    """A larger cohort size must not reopen a cohort that a look has already judged."""
    data, old, new = state.roster.evaluable(), state.engine.placer, engine_for(design).placer
    unfinished = old.unfinished_cohorts(state.roster, state.stored)
    sizes = {}
    for cohort, arm in sorted(dict(zip(data.cohort.tolist(), data.arm.tolist(), strict=True)).items()):
        size = old.planned_size(data, cohort, arm)
        if (
            cohort
            and cohort not in (*unfinished, *state.stored.blocks)
            and size
            and size != new.planned_size(data, cohort, arm)
        ):
            sizes[cohort] = size
    return sizes


def _close_new_toxic_doses(old: Design, design: Design, stored: StoredState) -> StoredState:
    """A dose that is newly above one that is closed for toxicity is closed with it."""
    # A stopping rule closes its own doses again, at every analysis.
    if not (toxic := [arm for arm in list_closed_for(stored.closures, "toxicity") if stored.closures[arm].is_designs]):
        return stored
    closures = {}
    for lowest, arm in product(design.ladder.minimal(toxic), design.arms):
        was_above = arm in old.arms and design.key_of(arm) == old.key_of(arm) and old.ladder.is_above(arm, lowest)
        if design.ladder.is_above(arm, lowest) and not was_above and arm not in stored.closures:
            message = f"{design.name(arm)} is above {design.name(lowest)}, which is closed for toxicity."
            closures[arm] = Closure(cause="toxicity", reason=Reason(code="above_toxic_dose", arm=arm, message=message))
    # If lifting an ending judges the toxic dose afresh, it judges these too.
    with_it = list(closures) if set(toxic) <= set(stored.last_closed) else []
    return replace(stored, closures=stored.closures | closures, last_closed=[*stored.last_closed, *with_it])
