"""Which cautions hold which doses, and how long an approval of one lasts."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from decision_engines.conduct.cautions import adverse_events, dose_check, findings, outside_design, patients, placebo
from decision_engines.conduct.records import correct_patients
from decision_engines.conduct.rises import find_rise
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.conduct.stopping import firing
from decision_engines.trial.decision import Reason
from decision_engines.trial.patients import EXPANSION, Patient
from decision_engines.trial.stored_state import Acceptance

_OF_THE_DESIGN = ("escalating_without_outcomes", "start_dose_unsafe", "no_lower_dose", "finishing_above_advice")
"""The design's own cautions that hold its dose. Every caution of the dose check holds too."""
_CLEARED = ("rules_updated", "clock_behind", "stopping_rule")
"""An approval takes these away, so it need not remember them."""
_FOR_GOOD = ("event_term_unknown", "severe_event_without_toxicity")
"""These hold only a rise, but are about a record, so one approval settles them."""


@dataclass(frozen=True)
class Concern:
    """A caution that needs an approval."""

    code: str
    doses: tuple[int, ...] | None
    """The doses that it holds. None means every arm, as for a caution about a past record."""
    arm: int | None = None
    subject: str | None = None
    withdraws: bool = True
    """Undosed patients on those doses must not be dosed meanwhile."""

    def is_about(self, arm: int) -> bool:
        return self.doses is None or arm in self.doses


@once_per_state
def list_concerns(state: TrialState) -> list[Concern]:
    """Return those that no approval covers. A history has no clock and assigns nobody, so it has none."""
    if state.stored.as_of is None or not state.stored.holds_doses:
        return []
    about_doses = [*_find_about_doses(state), *_find_about_expansion(state), *_find_about_sources(state)]
    about_doses += _find_about_events(state)
    if changed := placebo.find_earlier_change(state):
        about_doses.append(Concern("earlier_cohort_changed", None, subject=changed))
    about_doses = [*_find_about_reviews(state), *(each for each in about_doses if not _is_accepted(state, each))]
    upgrade = [Concern("rules_updated", None)] if state.stored.upgrade_notice else []
    clock = [Concern("clock_behind", None)] if state.stored.clock_had_read else []
    return [*upgrade, *clock, *_find_about_records(state, about_doses), *about_doses]


def list_holding_codes(state: TrialState) -> list[str]:
    return list(dict.fromkeys(concern.code for concern in list_concerns(state) if concern.doses != ()))


def list_held_arms(state: TrialState) -> list[int]:
    """Return the arms that are out of the draw. A trial whose concerns hold all of it has none."""
    concerns = [concern for concern in list_concerns(state) if concern.doses != ()]
    escalating = {arm for opening in state.offer.openings if opening.escalates for arm in opening.arms}
    if state.engine.placer.start_arm and not state.stored.ending:
        assigned = dose_check.find_assigned(state)
        escalating |= set(assigned.arm[assigned.track == 0].tolist())
    arms = {arm for concern in concerns for arm in concern.doses or ()}
    is_by_arm = state.engine.randomizes and all(concern.doses for concern in concerns) and not arms & escalating
    return sorted(arms) if is_by_arm else []


def accept_all(state: TrialState) -> TrialState:
    """Record that an approval has seen every concern that stands."""
    new = [seen for each in list_concerns(state) if each.code not in _CLEARED for seen in _accept(state, each)]
    state = firing.lift(state, lambda each: each.rule.then == "review")
    return state.with_stored(
        replace(state.stored, accepted=[*state.stored.accepted, *new], upgrade_notice=None, clock_had_read=None)
    )


def forget_doses(state: TrialState, arms: set[int]) -> TrialState:
    """These arms have changed, so that what an approval saw of them no longer covers them."""
    kept = [seen for seen in state.stored.accepted if not (seen.dose and arms & {seen.dose, seen.arm})]
    return state.with_stored(replace(state.stored, accepted=kept))


def _accept(state: TrialState, concern: Concern) -> list[Acceptance]:
    """Give one acceptance for each highest dose that the concern holds."""
    doses = state.design.ladder.maximal(concern.doses) if concern.doses and concern.code not in _FOR_GOOD else [None]
    proposed = [opening.cohort or 0 for opening in state.offer.openings if opening.escalates]
    return [
        Acceptance(
            code=concern.code,
            arm=concern.arm,
            subject=concern.subject,
            dose=dose,
            toxicities=_list_toxicities(state, dose) if dose else [],
            cohort=max([*proposed, int(state.roster.cohort.max(initial=0))]),
        )
        for dose in doses
    ]


def _list_acceptances(state: TrialState, concern: Concern) -> list[Acceptance]:
    same = (concern.code, concern.arm, concern.subject)
    return [seen for seen in state.stored.accepted if (seen.code, seen.arm, seen.subject) == same]


def _is_accepted(state: TrialState, concern: Concern) -> bool:
    """An approval lasts until a higher dose is offered, or another toxicity comes at a dose that is not higher."""
    acceptances, is_within = _list_acceptances(state, concern), state.design.ladder.is_at_or_below
    if any(seen.dose is None for seen in acceptances):
        return True
    tops = [seen.dose or 0 for seen in acceptances if {*_list_toxicities(state, seen.dose or 0)} <= {*seen.toxicities}]
    return bool(tops) and all(any(is_within(dose, top) for top in tops) for dose in concern.doses or ())


def _list_toxicities(state: TrialState, dose: int) -> list[int]:
    arms = (*state.design.ladder.not_above(dose), dose)
    counted = ((position, patient) for position, patient in enumerate(state.patients) if patient.evaluable)
    return [position for position, patient in counted if patient.toxicity and state.dose_of(patient) in arms]


def _find_about_records(state: TrialState, about_doses: list[Concern]) -> Iterator[Concern]:
    """An approval of a past record is for good, but an excluded toxicity is shown once more, before the next rise."""
    for code, on_record in patients.find_records_in_doubt(state).items():
        for patient in on_record if code != "efficacy_excluded" else ():
            concern = Concern(code, None, subject=patients.name_record(patient))
            seen, rise = _list_acceptances(state, concern), find_rise(state)
            if not seen:
                yield replace(concern, doses=_find_doses_held_by_record(state, code, patient, about_doses))
            elif code == "toxicity_excluded" and len(seen) == 1 and rise and rise.cohort > seen[0].cohort:
                yield replace(concern, doses=rise.arms)


def _find_doses_held_by_record(
    state: TrialState, code: str, patient: Patient, about_doses: list[Concern]
) -> tuple[int, ...] | None:
    """A record holds every arm, unless the patient was randomized and is analysed as treated, or that would unblind."""
    if code == "wrong_dose_given" and _was_randomized(state, patient):
        return ()
    is_on_held_arm = _was_randomized(state, patient) and any(concern.is_about(patient.arm) for concern in about_doses)
    return (patient.arm,) if code == "start_passed_while_withdrawn" and is_on_held_arm else None


def _was_randomized(state: TrialState, patient: Patient) -> bool:
    engine = state.engine
    return engine.randomizes and (engine.placer.start_arm is None or patient.track not in (engine.tracks[0], EXPANSION))


def _find_about_doses(state: TrialState) -> Iterator[Concern]:
    for dose, cautions in dose_check.check_doses_in_use(state).items():
        for found in cautions:
            if found.code == "sentinel_toxicity" and state.engine.randomizes:
                yield Concern(found.code, None, found.arm, f"{found.value:g}")  # holding one arm would show it
            elif found.code == "toxicity_outside_design":
                ids = outside_design.list_unweighed(state, dose)
                yield from (Concern(found.code, (dose,), subject=patient_id) for patient_id in ids)
            elif found.code != "toxicity_since_look" or _is_past_chance(state, dose):
                yield Concern(found.code, (dose,), found.arm)
    advised = state.stored.look.next_arm
    for found in findings.list_design_warnings(state) if advised and not state.stored.ending else ():
        if found.severity == "caution" and (found.code in _OF_THE_DESIGN or _follows_two_toxicities(state, found)):
            yield Concern(found.code, (advised or 0,), found.arm)


def _is_past_chance(state: TrialState, dose: int) -> bool:
    """One toxicity in an unfinished cohort is common, and a hold for each would be approved unread."""
    new = state.since_look
    return (new.toxicity[new.arm == dose] == 1).sum() >= 2 or dose in dose_check.find_would_close(state)


def _follows_two_toxicities(state: TrialState, found: Reason) -> bool:
    data = state.analysis_set.data
    known = data[data.has_toxicity_outcome]
    in_last_cohort = known.toxicity[known.cohort == known.cohort.max(initial=0)].sum()
    return found.code == "escalation_after_toxicity" and in_last_cohort >= 2


def _find_about_expansion(state: TrialState) -> Iterator[Concern]:
    for found in findings.find_selection_cautions(state) if state.stored.is_expanding else ():
        if doses := tuple(dose_check.check_doses_in_use(state)):
            yield Concern(found.code, doses, found.arm)


def _find_about_reviews(state: TrialState) -> Iterator[Concern]:
    """Where patients are randomized, a review of one dose takes it out of the draw, with those above it."""
    for each in state.stored.list_standing("review"):
        arm = each.arm if state.engine.randomizes and each.rule.scope == "dose" else None
        yield Concern("stopping_rule", (arm, *state.design.ladder.above(arm)) if arm else None, each.arm)


def _find_about_events(state: TrialState) -> Iterator[Concern]:
    """While a stopping rule may be missing a case, the dose does not rise. A term can be approved before that."""
    for doubt in adverse_events.list_doubts(state):
        found, rise = doubt.caution, find_rise(state)
        for subject in doubt.subjects if rise or found.code == "event_term_unknown" else ():
            yield Concern(found.code, rise.arms if rise else (), found.arm, subject, withdraws=False)


def _find_about_sources(state: TrialState) -> Iterator[Concern]:
    """While outcomes may be missing or in conflict, the dose does not rise."""
    doubts = state.source_doubts
    if (doubts or state.stored.link_cautions) and (rise := find_rise(state)):
        for doubt in doubts:
            yield Concern(doubt.code, rise.arms, subject=f"{doubt.field} of {doubt.patient_id}", withdraws=False)
        for found in state.stored.link_cautions:
            yield Concern(found.code, rise.arms, subject=f"{found.value or 0:g}", withdraws=False)
    if ids := sorted({doubt.patient_id for doubt in doubts if doubt.code == "toxicity_unconfirmed"}):
        yield from _suppose_toxicities(state, ids)


def _suppose_toxicities(state: TrialState, patient_ids: list[str]) -> Iterator[Concern]:
    """A toxicity on an unfinished form holds whatever it would hold, close or leave behind if it were final."""
    records = {
        position: patient.model_copy(update={"toxicity": True})
        for position, patient in enumerate(state.patients)
        if patient.patient_id in patient_ids
    }
    supposed = correct_patients(state.with_stored(replace(state.stored, source_doubts=None)), records)
    offered = [] if supposed.stored.is_over else [arm for opening in supposed.offer.openings for arm in opening.arms]
    if supposed.stored.is_suspended and not state.stored.is_suspended:  # by a stopping rule
        yield Concern("toxicity_unconfirmed", None, subject=f"a halt on {' '.join(patient_ids)}")
    for dose in dose_check.check_doses_in_use(state):
        closure = supposed.closures.get(dose)
        is_held = (closure and closure.is_unsafe) or any(concern.is_about(dose) for concern in list_concerns(supposed))
        is_on_offer = any(dose in opening.arms for opening in state.offer.openings)
        is_left = is_on_offer and not any(state.design.ladder.is_at_or_below(dose, arm) for arm in offered)
        if dose and (is_held or (is_left and (offered or supposed.stored.is_over))):
            yield Concern("toxicity_unconfirmed", (dose,), subject=" ".join(patient_ids), withdraws=bool(is_held))
