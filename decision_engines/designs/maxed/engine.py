"""MaxED under the engine contract."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from decision_engines.designs.maxed import explain, joint, plots, rules, separate, simulation
from decision_engines.designs.maxed.design import MaxEDDesign, SimonRequest
from decision_engines.designs.maxed.method import Method, Standing
from decision_engines.designs.maxed.simon import TwoStage
from decision_engines.engine.checks import close_calls
from decision_engines.engine.contract import About, Basis, Engine, Offer, Opening, Tool
from decision_engines.engine.plots import Plot
from decision_engines.engine.population import Endings, Population
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, rounded
from decision_engines.trial.decision import Decision, Reason
from decision_engines.trial.patients import Roster
from decision_engines.trial.settled import Closure, Look, Settled

_METHODS: dict[str, type[Method]] = {
    "bht": joint.HypothesisTests,
    "bma": joint.ModelAveraging,
    "bit": joint.IsotonicTransformation,
    "independent": separate.IndependentTests,
    "simon": separate.SimonPair,
}
_DRAWS, _MORE_DRAWS = 2**14, 2**17
_ERROR, _REFINED_ERROR = 0.003, 0.001
_BOUND_MARGIN = 0.01  # the bound is exact, but the chance that it bounds is estimated


class MaxEDEngine(Engine[MaxEDDesign]):
    randomizes = True
    batch_size = 5000
    about = About(
        title="MaxED: the maximum effective dose",
        citation="Guo B, Li Y. Bayesian designs of phase II oncology trials to select maximum effective dose "
        "assuming monotonic dose-response relationship. BMC Medical Research Methodology 2014;14:95.",
        document=MaxEDDesign,
        example={
            "kind": "maxed",
            "doses": [200, 700],
            "dose_unit": "mg",
            "null_response": 0.1,
            "target_response": 0.3,
            "min_patients": 24,
            "max_patients": 54,
            "max_toxicity": 0.3,
            "toxicity_priors": [[0.5, 16.5], [0.5, 8.5]],
        },
        example_history="1N 2E 2N 1N 1E 2N 2B 1N 1N 2N 2E 1N",
        columns={"response_rate": "Responded", "prob_too_toxic": "P(too toxic)"},
        example_scenario={"name": "Only the higher dose works", "toxicity": [0.15, 0.15], "efficacy": [0.1, 0.3]},
        example_calibration={"cutoff": "stop_cutoff", "scenario": {"toxicity": [0.15, 0.15], "efficacy": [0.1, 0.1]}},
        error_rates=("any_dose_promising", "any_selection"),
        tools={
            "simon": Tool(
                summary="Find Simon's optimal two-stage design",
                request=SimonRequest,
                reply=TwoStage,
                run=SimonRequest.solve,
                example={"null_response": 0.1, "target_response": 0.3, "alpha": 0.0253, "beta": 0.106},
            )
        },
    )

    def __init__(self, design: MaxEDDesign) -> None:
        super().__init__(design)
        self.method = _METHODS[design.method](design)
        self.first_stage = design.two_stage.first_stage_patients if design.method == "simon" else 0

    @property
    def max_patients(self) -> int:
        return self.design.max_patients

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        rates = {"Null": self.design.null_response, "Target": self.design.target_response}
        return {"toxicity": {"Limit": self.design.max_toxicity}, "efficacy": rates}

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        return plots.evidence_over_time(decisions)

    def simulate(self, population: Population) -> Endings:
        return simulation.simulate(
            self.design, _METHODS[self.design.method](self.design, rough=True), self.first_stage, population
        )

    def pathway_size(self, opening: Opening) -> int:
        return 1

    def basis(self, roster: Roster, settled: Settled) -> Basis:
        data = roster.evaluable()
        exhausted = bool(rules.is_exhausted(self.design, data.per_arm(self.design.arms), self._closed(settled)))
        # Simon's first stage is an arm's first patients, so those with no outcome yet must be counted too.
        counted = ~(np.isnan(data.toxicity) & np.isnan(data.efficacy)) | self._in_first_stage(data)
        return Basis(data[counted], final=exhausted and not data.pending.any())

    def look(self, basis: Basis, settled: Settled) -> Look:
        design, data, arms = self.design, basis.data, self.design.arms
        standing, final = self._standing(data, settled), np.array(basis.final)

        toxicities = data.per_arm(arms, data.toxicity == 1)
        assessed = data.per_arm(arms, ~np.isnan(data.toxicity))
        if self.is_hurried and not basis.final and self._settles_nothing(toxicities, assessed, standing, settled):
            return Look(patients=len(data))
        chances = self._prob_too_toxic(toxicities, assessed)
        toxicity_checks = explain.toxicity_checks(design, chances)
        toxic = rules.too_toxic(design, chances, toxicities, standing.reopened) | settled.closed_mask(arms, "toxicity")

        evidence = self.method.evidence(standing.responses, standing.known)
        # Once something is settled, every look says whether it is still supported.
        due = self.method.is_due(standing, final | (settled.ending is not None))
        verdict = self.method.judge(evidence, standing, due, final)
        supported = self.method.judge(evidence, standing, self.method.is_due(standing, np.array(True)), final)
        verdict = replace(verdict, futile=verdict.futile | (supported.futile & standing.futile))
        account = self.method.account(evidence, standing, verdict, bool(due), basis.final)

        closures = {
            arm: Closure(cause="futility" if verdict.futile[arm - 1] else "full", reason=reason)
            for arm, reason in account.arm_reasons.items()
        }
        shown = rules.too_toxic(design, chances, toxicities, np.zeros_like(toxic))
        closures |= explain.toxicity_closures(design, toxicity_checks, shown)
        undecided = [check for check, arm in zip(toxicity_checks, arms, strict=True) if arm not in settled.closures]
        warnings = close_calls([*(undecided if toxicities.any() else []), *account.checks], _REFINED_ERROR)
        warnings += account.warnings

        shut = settled.closed_mask(arms, "override")
        outcome = rules.outcome(verdict.hypothesis, toxic, shut, standing.after(verdict), final)
        early = not (basis.final and len(data) >= min(design.max_patients, len(arms) * design.arm_cap))
        columns = explain.each_dose_alone(design, toxicities, assessed, standing) | {
            name: rounded(values) for name, values in {"prob_too_toxic": chances, **account.arm_estimates}.items()
        }
        return Look(
            patients=len(data),
            arm_estimates={arm: {name: values[arm - 1] for name, values in columns.items()} for arm in arms},
            estimates=account.estimates,
            closures=closures,
            ending=explain.ending(design, outcome, early, account.reasons, warnings) if outcome.ends else None,
            reasons=account.reasons or [self._no_efficacy_look(standing.known)],
            warnings=warnings,
        )

    def offer(self, roster: Roster, settled: Settled) -> Offer:
        design, data = self.design, roster.evaluable()
        patients, standing = data.per_arm(design.arms), self._standing(data, settled)
        cap = self.method.cap(standing)
        paused = (patients >= cap) & (cap < design.arm_cap)
        room = rules.room(design, patients, self._closed(settled), cap)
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
            if paused[arm - 1] and arm not in settled.closures
        )
        if not open_arms:
            return Offer(awaited=data[data.pending], closures=full, why_wait=reasons)
        equally = dict.fromkeys(open_arms, 1 / len(open_arms))
        opening = Opening(min(int(room.sum()), design.max_patients - len(data)), equally, randomized=True)
        return Offer((opening,), probabilities=equally, closures=full, reasons=reasons)

    def advice(self) -> list[Reason]:
        return self._advice

    @cached_property
    def _advice(self) -> list[Reason]:
        lowest_only = np.eye(len(self.design.doses), dtype=int)[0]
        chance = self._prob_too_toxic(lowest_only, lowest_only)[0]
        if chance <= self.design.toxicity_cutoff:
            return []
        message = (
            "With these toxicity_priors, a toxicity in the first patient at the lowest dose would stop the trial. "
            "Base them on the phase I data."
        )
        cutoff = self.design.toxicity_cutoff
        return [Reason(code="toxicity_prior_too_vague", value=rounded(chance), cutoff=cutoff, message=message)]

    def _settles_nothing(self, toxicities: Ints, assessed: Ints, standing: Standing, settled: Settled) -> bool:
        design, toxic = self.design, settled.closed_mask(self.design.arms, "toxicity")
        if settled.ending or toxic[0]:
            return False
        if rules.prob_any_too_toxic(design, toxicities, assessed) > design.toxicity_cutoff - _BOUND_MARGIN:
            chances = self._prob_too_toxic(toxicities, assessed)
            if (rules.too_toxic(design, chances, toxicities, np.zeros_like(toxic)) & ~toxic).any():
                return False
        not_final = np.array(False)
        if not (due := self.method.is_due(standing, not_final)):
            return True
        verdict = self.method.judge(self.method.evidence(standing.responses, standing.known), standing, due, not_final)
        news = (verdict.futile & ~standing.futile) | (verdict.finished & ~standing.finished)
        return bool(verdict.hypothesis == NONE and not news.any())

    def _prob_too_toxic(self, toxicities: Ints, known: Ints) -> Floats:
        chances = rules.prob_too_toxic(self.design, toxicities, known, _DRAWS)
        if (abs(chances - self.design.toxicity_cutoff) <= _ERROR).any():
            return rules.prob_too_toxic(self.design, toxicities, known, _MORE_DRAWS)
        return chances

    def _closed(self, settled: Settled) -> Bools:
        return np.array([arm in settled.closures for arm in self.design.arms])

    def _in_first_stage(self, data: Roster) -> Bools:
        inside = np.zeros(len(data), dtype=bool)
        for arm in self.design.arms if self.first_stage else ():
            inside[np.flatnonzero(data.arm == arm)[: self.first_stage]] = True
        return inside

    def _standing(self, data: Roster, settled: Settled) -> Standing:
        arms, first = self.design.arms, self._in_first_stage(data)
        known, responded = ~np.isnan(data.efficacy), data.efficacy == 1
        return Standing(
            known=data.per_arm(arms, known),
            responses=data.per_arm(arms, responded),
            first_stage_known=data.per_arm(arms, known & first),
            first_stage_responses=data.per_arm(arms, responded & first),
            futile=settled.closed_mask(arms, "futility"),
            finished=settled.closed_mask(arms, "full"),
            reopened=settled.reopened_mask(arms),
        )

    def _no_efficacy_look(self, known: Ints) -> Reason:
        message = f"No rule on response is due, with {known.sum()} response outcomes in. Toxicity is judged after each."
        return Reason(code="no_efficacy_look", value=known.sum(), cutoff=self.design.min_patients, message=message)
