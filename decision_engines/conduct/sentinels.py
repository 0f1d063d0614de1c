"""Sentinels: at a dose that nobody has received, the first patients go ahead, and the rest follow in their time."""

from collections.abc import Iterator

from decision_engines.conduct import gaps, waits
from decision_engines.conduct.hold import Hold
from decision_engines.conduct.state import TrialState, once_per_state
from decision_engines.engine import cohorts
from decision_engines.engine.contract import Opening
from decision_engines.trial import counting
from decision_engines.trial.errors import InvalidInputError
from decision_engines.trial.patients import Patient, list_ids
from decision_engines.trial.procedures import Sentinel


def limit_slots(state: TrialState, opening: Opening) -> int | Hold:
    rule = state.stored.procedures.sentinel
    if rule is None:
        return opening.slots
    has_new_dose = not (opening.is_side_track or (opening.randomized and opening.cohort))
    limits = [
        *(_find_limits(state, rule, opening) if has_new_dose else ()),
        gaps.limit_slots(state, opening, _find_waiting(state)),
    ]
    holds = [limit for limit in limits if isinstance(limit, Hold)]
    return waits.pick_longest(holds) if holds else min(limit for limit in limits if isinstance(limit, int))


def check_for_blinding(state: TrialState) -> None:
    """Refuse a rule whose holds would show a blinded reader who is on which arm."""
    rule = state.stored.procedures.sentinel
    if rule and rule.arms and state.engine.placer.start_arm is None:
        problem = "in a blinded trial that randomizes from the start, a hold would show who is on them; remove it."
        raise InvalidInputError("procedures.sentinel.arms", problem)
    if rule and rule.patients == 1 and state.design.has_cohort_placebo:
        problem = "everyone would know that a single sentinel is on the drug; give 2, for one on each arm."
        raise InvalidInputError("procedures.sentinel.patients", problem)


@once_per_state
def find_sentinels(state: TrialState) -> dict[int, list[Patient]]:
    """Return each arm's sentinels. One who is lost is replaced by a new patient, or by one who is dosed already."""
    if (rule := state.stored.procedures.sentinel) is None:
        return {}
    return {
        arm: _rank_as_sentinels(state, _list_ahead(state, arm))[: rule.patients] if rule.covers(arm) else []
        for arm in state.design.arms
    }


def _rank_as_sentinels(state: TrialState, ahead: list[Patient]) -> list[Patient]:
    """A follower who has been dosed comes last, except before a replacement who has not."""
    followers = [patient for patient in ahead if patient.patient_id in state.stored.followers]
    if state.design.has_cohort_placebo:  # a follower might have the other arm, so only a replacement will do
        return [patient for patient in ahead if patient not in followers]
    later = ahead[ahead.index(followers[0]) :] if followers else []
    overtaken = [patient for patient in later if state.is_undosed(patient)]
    return sorted(ahead, key=lambda patient: (patient in overtaken, patient in followers))


def list_dosed(state: TrialState) -> list[str]:
    """Return the ids of the sentinels who have had the dose that their wait is counted from."""
    sentinels = (patient for on_arm in find_sentinels(state).values() for patient in on_arm)
    return list_ids(patient for patient in sentinels if waits.has_wait_begun(state, patient))


def is_follower(state: TrialState, patient: Patient) -> bool:
    """Say whether a patient who joins now is one of the rest, who wait for their dose's sentinels."""
    rule, sentinels = state.stored.procedures.sentinel, find_sentinels(state).get(state.dose_of(patient), [])
    if rule is None or len(sentinels) < rule.patients or not _is_on_main_track(state, patient):
        return False
    is_in_their_cohort = patient.cohort is not None and patient.cohort == sentinels[-1].cohort
    return is_in_their_cohort or _is_new_dose(state, rule, patient)


@once_per_state
def find_unreleased(state: TrialState) -> dict[str, Hold]:
    """Return the undosed patients who must still wait, for their sentinels or for a gap."""
    waiting = _find_waiting(state)
    return waiting | gaps.find_unreleased(state, waiting)


@once_per_state
def _find_waiting(state: TrialState) -> dict[str, Hold]:
    """Return the undosed patients whose sentinels, as the records now stand, have not released them."""
    rule, unreleased = state.stored.procedures.sentinel, dict[str, Hold]()
    for arm, sentinels in find_sentinels(state).items():
        if rule and (rest := list_rest(state, arm)):
            is_complete = len(sentinels) >= rule.patients
            hold = _hold_for_sentinels(state, rule, sentinels) if is_complete else Hold("first_dose", (), rule.hours)
            unreleased |= dict.fromkeys(list_ids(rest), hold) if hold else {}
    return unreleased


def list_rest(state: TrialState, arm: int) -> list[Patient]:
    """Return the undosed patients who wait for this dose's sentinels."""
    if (rule := state.stored.procedures.sentinel) is None or not rule.covers(arm):
        return []
    sentinels, followers = find_sentinels(state)[arm], state.stored.followers
    return [
        patient
        for patient in _list_on_arm(state, arm)
        if state.is_undosed(patient)
        and patient not in sentinels
        and (patient.patient_id in followers or _is_new_dose(state, rule, patient) or is_follower(state, patient))
    ]


def is_opening_for_rest(state: TrialState, opening: Opening, arm: int) -> bool:
    """Say whether the patients who take this opening's slots would be the first to follow that dose's sentinels."""
    rule = state.stored.procedures.sentinel
    earlier = [patient for patient in _list_ahead(state, arm) if not opening.cohort or patient.cohort != opening.cohort]
    dosed = sum(not state.is_undosed(patient) for patient in earlier)
    return rule is not None and rule.covers(arm) and arm in opening.arms and dosed <= rule.patients


@once_per_state
def list_dosed_before_release(state: TrialState) -> list[Patient]:
    """Return those whose recorded start is surely inside the wait for a sentinel, or for the patient before."""
    found = [*_list_early_followers(state), *gaps.list_dosed_too_soon(state)]
    return list({patient.patient_id: patient for patient in found}.values())


def _list_early_followers(state: TrialState) -> Iterator[Patient]:
    rule = state.stored.procedures.sentinel
    for arm, sentinels in find_sentinels(state).items():
        dosed = [patient for patient in _list_on_arm(state, arm) if waits.has_started(state, patient)]
        rest = [patient for patient in dosed if patient.patient_id in state.stored.followers]
        for patient in (patient for patient in rest if patient not in sentinels):
            assert rule is not None
            before = [other for other in rest[: rest.index(patient)] if other.cohort and other.cohort == patient.cohort]
            is_early = any(
                state.is_undosed(sentinel) or waits.is_within(state, patient.started_at, sentinel, rule.hours)
                for sentinel in sentinels
            )
            if is_early or any(
                waits.are_too_close(state, patient, other, rule.first_cohort_gap_hours) for other in before
            ):
                yield patient


def list_gone(state: TrialState) -> list[str]:
    """Return the sentinels who are marked not evaluable, and were so before their hours had passed."""
    if (rule := state.stored.procedures.sentinel) is None:
        return state.stored.sentinels_gone
    sentinels = [patient for on_arm in find_sentinels(state).values() for patient in on_arm]
    return list_ids(
        patient
        for patient in state.patients
        if not (patient.evaluable or patient.toxicity or patient.followed_until)
        and (
            patient.patient_id in state.stored.sentinels_gone
            or (patient in sentinels and waits.hold_after_dose(state, [patient], rule.hours))
        )
    )


def _find_limits(state: TrialState, rule: Sentinel, opening: Opening) -> Iterator[int | Hold]:
    # A cohort that is all sentinels holds up the next dose, too. Some designs would go on with no outcome.
    previous = cohorts.last_escalation_dose(state.design.ladder, state.roster.evaluable()) if opening.cohort else None
    if previous and previous not in opening.draw and 0 < len(_list_ahead(state, previous)) <= rule.patients:
        yield _hold_for_sentinels(state, rule, find_sentinels(state)[previous]) or opening.slots
    # Placebo is treated alike, or a hold would show who is not on it.
    for arm in filter(rule.covers, opening.arms):
        yield _limit_arm(state, rule, arm, opening)
    # With no cohorts, the patients before the first look are spaced as one cohort.
    if rule.first_cohort_gap_hours and opening.cohort is None and not state.stored.look.patients:
        everyone = [patient for patient in state.patients if _is_dosed_or_due(state, patient)]
        if any(len(sentinels) >= rule.patients for sentinels in find_sentinels(state).values()):
            yield waits.hold_after_dose(state, everyone[-1:], rule.gap_hours) or 1


def _limit_arm(state: TrialState, rule: Sentinel, arm: int, opening: Opening) -> int | Hold:
    if not is_opening_for_rest(state, opening, arm):
        return _hold_until_observed(state, rule, arm) or opening.slots
    sentinels = find_sentinels(state)[arm]
    if len(sentinels) < rule.patients:
        return rule.patients - len(sentinels)
    if hold := _hold_for_sentinels(state, rule, sentinels):
        return hold
    if not rule.first_cohort_gap_hours or opening.cohort is None:
        return opening.slots
    return waits.hold_after_dose(state, _list_on_arm(state, arm)[-1:], rule.gap_hours) or 1


def _hold_until_observed(state: TrialState, rule: Sentinel, arm: int) -> Hold | None:
    """However many have had the dose, the first of them must have been observed. One with no start is taken to be."""
    dosed = [patient for patient in _list_ahead(state, arm) if not state.is_undosed(patient)]
    starts = sorted((patient.started_at, index) for index, patient in enumerate(dosed) if patient.started_at)
    first = [dosed[index] for _, index in starts[: max(rule.patients - (len(dosed) - len(starts)), 0)]]
    return waits.hold_after_dose(state, first, rule.hours) if first else None


def _hold_for_sentinels(state: TrialState, rule: Sentinel, sentinels: list[Patient]) -> Hold | None:
    if hold := waits.hold_after_dose(state, sentinels, rule.hours):
        return hold
    approval = state.stored.procedure_state.approval
    are_approved = set(list_ids(sentinels)) <= set(approval.sentinels if approval else ())
    return Hold("sentinel_approval") if rule.needs_approval and not are_approved else None


def _is_new_dose(state: TrialState, rule: Sentinel, patient: Patient) -> bool:
    """Say whether, outside this patient's cohort, no more than the sentinels have had their dose."""
    ahead = _list_ahead(state, state.dose_of(patient))
    others = (other for other in ahead if not other.cohort or other.cohort != patient.cohort)
    return sum(not state.is_undosed(other) for other in others) <= rule.patients


def _list_ahead(state: TrialState, arm: int) -> list[Patient]:
    """Return the patients who can show whether the dose is tolerated. A follower who is still waiting cannot."""
    rule, followers = state.stored.procedures.sentinel, state.stored.followers
    ahead = [
        patient
        for patient in _list_on_arm(state, arm)
        if not (patient.patient_id in followers and state.is_undosed(patient)) and not _has_left_early(state, patient)
    ]
    # However a cohort with placebo came to begin, one of its sentinels must have the drug.
    first_on_drug = next((place for place, patient in enumerate(ahead) if patient.arm == arm), len(ahead))
    return [*ahead[: min(first_on_drug, rule.patients - 1 if rule else 0)], *ahead[first_on_drug:]]


def _list_on_arm(state: TrialState, arm: int) -> list[Patient]:
    return [
        patient
        for patient in state.patients
        if state.dose_of(patient) == arm
        and _is_dosed_or_due(state, patient)
        and not state.had_wrong_dose(patient)
        and (_is_on_main_track(state, patient) or not state.is_undosed(patient))
    ]


def _has_left_early(state: TrialState, patient: Patient) -> bool:
    rule = state.stored.procedures.sentinel
    is_short = rule is not None and waits.is_within(state, patient.followed_until, patient, rule.hours)
    is_lost = patient.patient_id in state.stored.sentinels_gone or counting.had_part_of_a_dose(state.design, patient)
    return not patient.toxicity and (is_short or is_lost)


def _is_on_main_track(state: TrialState, patient: Patient) -> bool:
    return patient.track in (None, *state.engine.tracks[:1])


def _is_dosed_or_due(state: TrialState, patient: Patient) -> bool:
    return patient.evaluable or not state.is_undosed(patient)
