"""The comparators that judge each of two doses on its own: independent tests, and Simon's two stages."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.designs.maxed.grid import Grid, log_binomial, log_total, normalized
from decision_engines.designs.maxed.method import Account, Evidence, Method, Standing, Verdict
from decision_engines.engine.checks import Check
from decision_engines.numerics.arrays import NONE, Bools, Ints, rounded
from decision_engines.trial.decision import Reason
from decision_engines.trial.wording import limit

H0, H1, H2, H3 = range(4)


class _Separate(Method):
    @abstractmethod
    def _each(self, evidence: Evidence, standing: Standing, final: Bools) -> tuple[Bools, Bools]:
        """Which doses these data show futile, and which promising."""

    @abstractmethod
    def _alike(self, evidence: Evidence, standing: Standing) -> Bools: ...

    def is_due(self, standing: Standing, off_schedule: Bools) -> Bools:
        return np.ones(standing.known.shape[:-1], dtype=bool)  # each dose keeps its own schedule

    def judge(self, evidence: Evidence, standing: Standing, due: Bools, final: Bools) -> Verdict:
        shown = Verdict(np.array(NONE), *self._each(evidence, standing, final))
        settled = standing.after(shown)
        futile, promising = settled.futile, settled.finished
        both = np.where(self._alike(evidence, standing), H2, H3)
        # A promising lower dose beside a futile higher one fits no hypothesis.
        findings = [futile.all(axis=-1), futile[..., 0] & promising[..., 1], promising.all(axis=-1)]
        return replace(shown, hypothesis=np.select(findings, [H0, H1, both], NONE))


class IndependentTests(_Separate):
    def __init__(self, design: MaxEDDesign, *, rough: bool = False) -> None:
        super().__init__(design, rough=rough)
        self._grid = grid = Grid(design.null_response, design.meaningful_difference, self.size)
        self._prior = grid.above(design.null_response, design.target_response - design.null_response)
        # The share of each cell of the higher dose that lies a meaningful difference above each lower rate.
        needed = grid.rates[:, None] + design.meaningful_difference
        self._better = np.clip((grid.edges[1:] - needed) / np.diff(grid.edges), 0, 1)

    def evidence(self, responses: Ints, known: Ints) -> Evidence:
        message = self._prior + self._grid.log_likelihood(responses, known)
        null = log_binomial(responses, known, self.design.null_response)
        rates = normalized(message)
        return {
            "promising": normalized(np.stack([null, log_total(message)], axis=-1))[..., 1],
            "difference": ((rates[..., 0, :] @ self._better) * rates[..., 1, :]).sum(axis=-1),
        }

    def _due(self, standing: Standing, final: Bools) -> Bools:
        first = min(-(-(self.design.min_patients or 0) // 2), self.design.arm_cap)
        last = final[..., None] | (standing.known >= self.design.arm_cap) | standing.futile | standing.finished
        return self._on_schedule(standing.known, first, last)

    def _each(self, evidence: Evidence, standing: Standing, final: Bools) -> tuple[Bools, Bools]:
        due, cutoff = self._due(standing, final), self.design.number("stop_cutoff")
        return due & (1 - evidence["promising"] > cutoff), due & (evidence["promising"] > cutoff)

    def _alike(self, evidence: Evidence, standing: Standing) -> Bools:
        return evidence["difference"] <= self.design.number("difference_cutoff")

    def account(self, evidence: Evidence, standing: Standing, verdict: Verdict, due: bool, final: bool) -> Account:
        design = self.design
        account = Account(
            estimates={"prob_meaningful_difference": rounded(evidence["difference"])},
            arm_estimates={"prob_promising": evidence["promising"]},
        )
        for dose in np.flatnonzero(self._due(standing, np.array(final))).tolist():
            name, chance = design.name(dose + 1), evidence["promising"][dose]
            leaning = "promising" if chance > 0.5 else "futile"
            check = Check(f"{name} is {leaning}", max(chance, 1 - chance), design.number("stop_cutoff"), dose + 1)
            account.checks.append(check)
            if verdict.futile[dose] or verdict.finished[dose]:
                code = "futility" if verdict.futile[dose] else "promising"
                account.arm_reasons[dose + 1] = check.reason(code, f"{name} needs no more patients")
            elif not (standing.futile[dose] or standing.finished[dose]):
                account.reasons.append(check.reason("not_concluded"))
        if verdict.hypothesis >= H2:
            event = f"{design.dose(2).label} adds over {limit(design.meaningful_difference)} to the response rate"
            account.checks.append(Check(event, float(evidence["difference"]), design.number("difference_cutoff")))
            account.reasons.append(account.checks[-1].reason("equality"))
        return account


class SimonPair(_Separate):
    def __init__(self, design: MaxEDDesign, *, rough: bool = False) -> None:
        super().__init__(design, rough=rough)
        self._stages = design.two_stage

    def evidence(self, responses: Ints, known: Ints) -> Evidence:
        return {"rates": responses / np.maximum(known, 1)}

    def cap(self, standing: Standing) -> Ints:
        """The second stage starts only once the first has enough responses, or has been judged."""
        stages = self._stages
        passed = standing.first_stage_responses > stages.first_stage_responses
        judged = standing.first_stage_known >= stages.first_stage_patients
        return np.where(passed | judged, stages.patients, stages.first_stage_patients)

    def _fails_first_stage(self, standing: Standing) -> Bools:
        complete = standing.first_stage_known >= self._stages.first_stage_patients
        return np.asarray(complete & (standing.first_stage_responses <= self._stages.first_stage_responses))

    def _each(self, evidence: Evidence, standing: Standing, final: Bools) -> tuple[Bools, Bools]:
        complete, enough = standing.known >= self._stages.patients, standing.responses > self._stages.responses
        futile = self._fails_first_stage(standing) | (complete & ~enough)
        # An arm cut short by the other's overrun is promising all the same, if it has the responses.
        return futile, (complete | (final[..., None] & enough)) & ~futile

    def _alike(self, evidence: Evidence, standing: Standing) -> Bools:
        gain = evidence["rates"][..., 1] - evidence["rates"][..., 0]
        return np.asarray(gain <= self.design.number("margin") + 1e-12)

    def account(self, evidence: Evidence, standing: Standing, verdict: Verdict, due: bool, final: bool) -> Account:
        stages = self._stages
        account = Account(estimates={"two_stage": stages.model_dump()})
        for dose in np.flatnonzero(verdict.futile | verdict.finished).tolist():
            seen, among, bound = standing.responses[dose], standing.known[dose], stages.responses
            if self._fails_first_stage(standing)[dose]:
                seen, among = standing.first_stage_responses[dose], stages.first_stage_patients
                bound = stages.first_stage_responses
            code, finding = ("futility", "futile") if verdict.futile[dose] else ("promising", "promising")
            name = self.design.name(dose + 1)
            message = f"{name} is {finding}: {seen} of the first {among} responded, and more than {bound} are needed."
            account.arm_reasons[dose + 1] = Reason(code=code, arm=dose + 1, value=seen, cutoff=bound, message=message)
        if verdict.hypothesis >= H2:
            (lower, higher), margin = evidence["rates"], self.design.number("margin")
            message = (
                f"{lower:.1%} responded at the lower dose and {higher:.1%} at the higher; "
                f"the higher must lead by over {100 * margin:g} points to count as better."
            )
            account.reasons.append(
                Reason(code="equality", value=rounded(higher - lower), cutoff=margin, message=message)
            )
        return account
