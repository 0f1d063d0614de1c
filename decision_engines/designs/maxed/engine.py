"""MaxED under the engine contract."""

from dataclasses import replace

import numpy as np

from decision_engines.designs.maxed import explain, rules
from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.designs.maxed.method import Standing
from decision_engines.designs.maxed.methods import METHODS
from decision_engines.engine import urn
from decision_engines.engine.checks import close_calls
from decision_engines.engine.contract import AnalysisSet, Engine, Offer, Opening
from decision_engines.numerics.arrays import Bools, rounded
from decision_engines.trial import wording
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.roster import Roster
from decision_engines.trial.stored_state import Look, StoredState

_REFINED_ERROR = 0.001


class MaxEDEngine(Engine[MaxEDDesign]):
    randomizes = True

    def __init__(self, design: MaxEDDesign) -> None:
        super().__init__(design, design.max_patients)
        self.method = METHODS[design.method](design)

    def choose_analysis_set(self, roster: Roster, stored: StoredState) -> AnalysisSet:
        data = roster.evaluable()
        exhausted = bool(rules.is_exhausted(self.design, data.per_arm(self.design.arms), self._closed(stored)))
        # Simon's first stage is an arm's first patients, so those with no outcome yet must be counted too.
        counted = data.has_toxicity_outcome | data.has_efficacy_outcome | self._in_first_stage(data)
        return AnalysisSet(data[counted], final=exhausted and not data.pending.any())

    def look(self, analysis_set: AnalysisSet, stored: StoredState) -> Look:
        design, data, arms = self.design, analysis_set.data, self.design.arms
        standing, final = self._standing(data, stored), np.array(analysis_set.final)

        toxicities = data.per_arm(arms, data.toxicity == 1)
        assessed = data.per_arm(arms, data.has_toxicity_outcome)
        chances = rules.live_prob_too_toxic(design, toxicities, assessed)
        toxicity_checks = explain.toxicity_checks(design, chances)
        toxic = rules.too_toxic(design, chances, toxicities, standing.reopened) | stored.closed_mask(arms, "toxicity")
        standing = replace(standing, unusable=standing.unusable | toxic)

        evidence = self.method.evidence(standing.responses, standing.known)
        # Once an ending is settled, or awaits toxicity, every look says whether it is still supported.
        due = self.method.is_due(standing, final | bool(stored.ending or stored.look.ending))
        verdict = self.method.judge(evidence, standing, due, final)
        supported = self.method.judge(evidence, standing, self.method.is_due(standing, np.array(True)), final)
        verdict = replace(verdict, futile=verdict.futile | (supported.futile & standing.futile))
        account = self.method.account(evidence, standing, verdict, bool(due), analysis_set.final)

        closures = {
            arm: Closure(cause="futility" if verdict.futile[arm - 1] else "full", reason=reason)
            for arm, reason in account.arm_reasons.items()
        }
        shown = rules.too_toxic(design, chances, toxicities)
        closures |= explain.toxicity_closures(design, toxicity_checks, shown)
        undecided = [check for check, arm in zip(toxicity_checks, arms, strict=True) if arm not in stored.closures]
        warnings = close_calls([*(undecided if toxicities.any() else []), *account.checks], _REFINED_ERROR)
        warnings += account.warnings

        shut = stored.closed_mask(arms, "override")
        outcome = rules.outcome(verdict.hypothesis, toxic, shut, standing.after(verdict), final)
        early = not (analysis_set.final and len(data) >= min(design.max_patients, len(arms) * design.arm_cap))
        columns = explain.each_dose_alone(design, toxicities, assessed, standing) | {
            name: rounded(values) for name, values in {"prob_too_toxic": chances, **account.arm_estimates}.items()
        }
        return Look(
            patients=len(data),
            arm_estimates={arm: {name: values[arm - 1] for name, values in columns.items()} for arm in arms},
            estimates=account.estimates,
            closures=closures,
            ending=explain.ending(design, outcome, early, account.reasons, warnings) if outcome.ends else None,
            reasons=account.reasons or [self._no_efficacy_look(standing)],
            warnings=warnings,
        )

    def offer(self, roster: Roster, stored: StoredState) -> Offer:
        design, data = self.design, roster.evaluable()
        patients, standing = data.per_arm(design.arms), self._standing(data, stored)
        # Patients whose response is not counted do not fill a first stage.
        cap = np.minimum(self.method.cap(standing) + data.per_arm(design.arms, data.efficacy_is_waived), design.arm_cap)
        paused = (patients >= cap) & (cap < design.arm_cap)
        room = rules.room(design, patients, self._closed(stored), cap)
        open_arms = [arm for arm in design.arms if room[arm - 1]]
        full = {
            arm: Closure.full(arm, design.name(arm), design.arm_cap)
            for arm in design.arms
            if patients[arm - 1] >= design.arm_cap
        }
        reasons = tuple(
            Reason(
                code="first_stage_pending", arm=arm, message=f"{design.name(arm)} awaits its first stage's responses."
            )
            for arm in design.arms
            if paused[arm - 1] and arm not in stored.closures
        )
        if not open_arms:
            return Offer(awaited=data[data.pending], closures=full, why_wait=reasons)
        equally = dict.fromkeys(open_arms, 1 / len(open_arms))
        opening = Opening(min(int(room.sum()), design.max_patients - len(data)), equally, randomized=True)
        reasons += (urn.explained(design.balance),) if design.balance else ()
        return Offer((opening,), probabilities=equally, closures=full, reasons=reasons, balanced=bool(design.balance))

    def count_next_places(self, roster: Roster, stored: StoredState) -> int:
        patients = roster.evaluable().per_arm(self.design.arms)
        room = rules.room(self.design, patients, self._closed(stored), self.design.arm_cap)
        return min(int(room.sum()), super().count_next_places(roster, stored))

    def _closed(self, stored: StoredState) -> Bools:
        return np.array([arm in stored.closures for arm in self.design.arms])

    def _in_first_stage(self, data: Roster) -> Bools:
        inside = np.zeros(len(data), dtype=bool)
        for arm in self.design.arms if self.design.first_stage else ():
            inside[np.flatnonzero((data.arm == arm) & ~data.efficacy_is_waived)[: self.design.first_stage]] = True
        return inside

    def _standing(self, data: Roster, stored: StoredState) -> Standing:
        arms, first = self.design.arms, self._in_first_stage(data)
        known, responded = data.has_efficacy_outcome, data.efficacy == 1
        return Standing(
            known=data.per_arm(arms, known),
            responses=data.per_arm(arms, responded),
            first_stage_known=data.per_arm(arms, known & first),
            first_stage_responses=data.per_arm(arms, responded & first),
            futile=stored.closed_mask(arms, "futility"),
            finished=stored.closed_mask(arms, "full"),
            reopened=stored.reopened_mask(arms),
            unusable=stored.closed_mask(arms, "toxicity", "override"),
        )

    def _no_efficacy_look(self, standing: Standing) -> Reason:
        known, unheard = standing.known.sum(), (np.flatnonzero(standing.unheard) + 1).tolist()
        if unheard and known >= (self.design.min_patients or np.inf):
            names = wording.listing([self.design.name(arm) for arm in unheard])
            message = f"Nothing is concluded about response until there is a response outcome at {names}."
            return Reason(code="arm_without_data", arm=unheard[0], message=message)
        message = f"Response is not due for analysis at {known} outcomes. Toxicity is checked after every outcome."
        return Reason(code="no_efficacy_look", value=known, cutoff=self.design.min_patients, message=message)
