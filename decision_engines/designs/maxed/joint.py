"""The methods that judge all doses together: hypothesis tests (bht), model averaging (bma) and bit.

Evidence has `groups`, the probability that each dose is the lowest promising one (and last, that none
is), and `weights`, the log weights by which a group's hypotheses are told apart.
"""

from abc import abstractmethod

import numpy as np
from scipy.special import betainc

from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.designs.maxed.grid import Grid, log_binomial, log_total, normalized
from decision_engines.designs.maxed.hypotheses import hypotheses, possible, possible_groups, tied_gaps
from decision_engines.designs.maxed.method import Account, Evidence, Method, Standing, Verdict
from decision_engines.designs.maxed.phrases import Phrases
from decision_engines.engine.checks import Check
from decision_engines.numerics import beta
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, at, best, rounded
from decision_engines.numerics.isotonic import isotonic
from decision_engines.trial.decision import Estimates, Reason
from decision_engines.trial.wording import percent, sentence

_RATIO_ERROR, _LEAD_ERROR = 0.002, 0.001


def _close_call(reason: Reason) -> Reason:
    return reason.model_copy(update={"code": "close_call", "message": f"Close call. {reason.message}"})


class _Joint(Method):
    def __init__(self, design: MaxEDDesign, equality_cutoff: float, rough: bool) -> None:
        super().__init__(design, rough=rough)
        self._lowest = np.array([each.lowest for each in hypotheses(self.doses)])
        self._penalty = np.log(equality_cutoff) * np.array([each.equalities for each in hypotheses(self.doses)])

    @abstractmethod
    def _group(self, groups: Floats, final: Bools) -> Ints:
        """The group that is concluded, or NONE."""

    @abstractmethod
    def _checks(self, groups: Floats, final: bool, phrases: Phrases) -> list[Check]: ...

    @abstractmethod
    def _estimates(self, evidence: Evidence) -> Estimates: ...

    @abstractmethod
    def _leaving_out(self, evidence: Evidence, left_out: Bools) -> Evidence:
        """As the design without those doses would have it."""

    def _counted(self, evidence: Evidence, standing: Standing) -> Evidence:
        left_out = standing.left_out
        return self._leaving_out(evidence, left_out) if left_out.any() else evidence

    def _futile(self, groups: Floats) -> Bools:
        return np.zeros_like(groups[..., :-1], dtype=bool)

    def judge(self, evidence: Evidence, standing: Standing, due: Bools, final: Bools) -> Verdict:
        evidence = self._counted(evidence, standing)
        group = np.where(due, self._group(evidence["groups"], final), NONE)
        # Equality must beat its cutoff, so a tie goes to the later hypothesis, which has more steps.
        scores, members = self._scores(evidence)[..., ::-1], (self._lowest == group[..., None])[..., ::-1]
        hypothesis = np.where(group == NONE, NONE, len(self._lowest) - 1 - best(scores, members))
        futile = self._futile(evidence["groups"]) & due[..., None] & ~standing.left_out
        return Verdict(hypothesis, futile, np.zeros_like(futile))

    def account(self, evidence: Evidence, standing: Standing, verdict: Verdict, due: bool, final: bool) -> Account:
        evidence, phrases = self._counted(evidence, standing), Phrases(self.design, standing.left_out)
        groups, concluded = evidence["groups"], int(verdict.hypothesis)
        account = Account(
            estimates=self._estimates(evidence), checks=self._checks(groups, final, phrases) if due else []
        )
        if concluded == NONE:
            account.reasons.extend(check.reason("not_concluded") for check in account.checks)
        else:
            account.reasons.extend(each.reason("concluded") for each in account.checks if each.value > each.cutoff)
            self._explain_choice(account, evidence, concluded, standing)
        for dose in np.flatnonzero(verdict.futile).tolist():
            lowest = dose + 1 + int(groups[dose + 1 : -1].argmax())
            check = Check(phrases.group(lowest), groups[lowest], self.design.number("stop_cutoff"), dose + 1)
            account.arm_reasons[dose + 1] = check.reason("futility", f"{self.design.name(dose + 1)} is futile")
        return account

    def _scores(self, evidence: Evidence) -> Floats:
        return np.asarray(np.maximum(evidence["weights"], -1e300) - self._penalty)

    def _explain_choice(self, account: Account, evidence: Evidence, concluded: int, standing: Standing) -> None:
        """How the concluded hypothesis fared against its nearest rival in the same group."""
        rivals = (self._lowest == self._lowest[concluded]) & (np.arange(len(self._lowest)) != concluded)
        scores = self._scores(evidence)
        rival = int(best(scores, rivals & possible(standing.left_out)))
        if rival == NONE:
            return
        flatter, steeper = sorted((concluded, rival), key=lambda index: -hypotheses(self.doses)[index].equalities)
        cutoff = float(np.exp(self._penalty[flatter] - self._penalty[steeper]))
        ratio = float(np.exp(np.clip(scores[flatter] - scores[steeper], -20, 20))) * cutoff
        first, second = (
            Phrases(self.design, standing.left_out).steps(hypotheses(self.doses)[each]) for each in (flatter, steeper)
        )
        needed = f"The first is concluded above {cutoff:.3g}."
        message = f'The data make "{first}" {ratio:.3g} times as likely as "{second}". {needed}'
        reason = Reason(code="equality", value=rounded(ratio), cutoff=rounded(cutoff), message=message)
        account.reasons.append(reason)
        if abs(ratio / cutoff - 1) <= _RATIO_ERROR:
            account.warnings.append(_close_call(reason))


class HypothesisTests(_Joint):
    def __init__(self, design: MaxEDDesign, *, rough: bool = False) -> None:
        super().__init__(design, design.number("equality_cutoff"), rough)
        self._grid = Grid(design.null_response, design.meaningful_difference, self.size)
        self._promising = self._grid.above(design.null_response, design.target_response - design.null_response)
        self._log_priors = np.log(design.hypothesis_priors or ())
        self._futility_only = design.monitoring == "futility_only"

    def evidence(self, responses: Ints, known: Ints) -> Evidence:
        at_null = log_binomial(responses, known, self.design.null_response)
        likelihoods = [self._grid.log_likelihood(responses[..., k], known[..., k]) for k in range(self.doses)]
        marginals = [at_null.sum(axis=-1)]
        for lowest in reversed(range(self.doses)):
            below = at_null[..., :lowest].sum(axis=-1)
            marginals += [below + each for each in self._grid.chains(self._promising, likelihoods[lowest:])]
        return self._weighed(np.stack(marginals, axis=-1))

    def _leaving_out(self, evidence: Evidence, left_out: Bools) -> Evidence:
        return self._weighed(np.where(possible(left_out), evidence["weights"], -np.inf))

    def _weighed(self, weights: Floats) -> Evidence:
        posterior = normalized(weights + self._log_priors)
        groups = [posterior[..., self._lowest == lowest].sum(axis=-1) for lowest in range(self.doses + 1)]
        return {"weights": weights, "posterior": posterior, "groups": np.stack(groups, axis=-1)}

    def _group(self, groups: Floats, final: Bools) -> Ints:
        passing = groups > self.design.number("stop_cutoff")
        if self._futility_only:
            only_null = passing & (np.arange(self.doses + 1) == self.doses)
            passing = only_null | (final[..., None] & (groups > self.design.number("final_cutoff")))
        return best(groups, passing)

    def _futile(self, groups: Floats) -> Bools:
        """With futility_only, a dose closes once it is likely that only higher doses are promising."""
        lowest = best(groups[..., :-1], groups[..., :-1] > self.design.number("stop_cutoff"))
        return np.asarray((np.arange(self.doses) < lowest[..., None]) & self._futility_only)

    def _checks(self, groups: Floats, final: bool, phrases: Phrases) -> list[Check]:
        at_the_end = self._futility_only and final
        cutoff = self.design.number("final_cutoff" if at_the_end else "stop_cutoff")
        tested = range(1 if self._futility_only and not final else 0, self.doses + 1)
        return [
            Check(phrases.group(lowest), groups[lowest], cutoff)
            for lowest in reversed(tested)
            if phrases.is_possible_group[lowest]
        ]

    def _estimates(self, evidence: Evidence) -> Estimates:
        return {"hypothesis_probabilities": rounded(evidence["posterior"])}


class _Intervals(_Joint):
    """A dose is promising above target − margin, and unpromising below null + margin."""

    def __init__(self, design: MaxEDDesign, equality_cutoff: float, rough: bool) -> None:
        super().__init__(design, equality_cutoff, rough)
        self._good = round(design.target_response - design.number("margin"), 12)
        self._poor = round(design.null_response + design.number("margin"), 12)

    def _group(self, groups: Floats, final: Bools) -> Ints:
        number = self.design.number
        higher, lead = self._lead_of_higher_doses(groups)
        unpromising = np.where(lead > number("higher_only_cutoff"), higher, self.doses)
        unpromising = np.where(groups[..., 1:].sum(axis=-1) > number("unpromising_cutoff"), unpromising, NONE)
        return np.where(groups[..., 0] > number("promising_cutoff"), 0, unpromising)

    def _lead_of_higher_doses(self, groups: Floats) -> tuple[Ints, Floats]:
        higher = np.asarray(groups[..., 1:-1].argmax(axis=-1) + 1)
        return higher, at(groups, higher) - groups[..., -1]

    def _checks(self, groups: Floats, final: bool, phrases: Phrases) -> list[Check]:
        number = self.design.number
        lowest_fails = f"{next(iter(phrases.labels.values()))} is not promising"
        return [
            Check(phrases.group(0), groups[0], number("promising_cutoff")),
            Check(lowest_fails, min(groups[1:].sum(), 1), number("unpromising_cutoff")),
        ]

    def _explain_choice(self, account: Account, evidence: Evidence, concluded: int, standing: Standing) -> None:
        phrases = Phrases(self.design, standing.left_out)
        if self._lowest[concluded] and phrases.is_possible_group[1:-1].any():
            groups, cutoff = evidence["groups"], self.design.number("higher_only_cutoff")
            higher, lead = self._lead_of_higher_doses(groups)
            message = sentence(
                f"the chance that {phrases.group(int(higher))} is {percent(groups[int(higher)])}, "
                f"and that none is, {percent(groups[-1])}. The first must lead by over {100 * cutoff:g} points."
            )
            reason = Reason(code="higher_only", value=rounded(lead), cutoff=cutoff, message=message)
            account.reasons.append(reason)
            if abs(lead - cutoff) <= _LEAD_ERROR:
                account.warnings.append(_close_call(reason))
        super()._explain_choice(account, evidence, concluded, standing)

    def _estimates(self, evidence: Evidence) -> Estimates:
        groups = evidence["groups"]
        return {
            "prob_all_promising": rounded(groups[0]),
            "prob_only_higher_promising": rounded(min(groups[1:-1].sum(), 1)),
            "prob_none_promising": rounded(groups[-1]),
            "prob_equal": rounded(np.exp(evidence["weights"][2 ** (self.doses - 1)])),
        }

    def _weights(self, models: Floats) -> Floats:
        """Each hypothesis's share of the models (patterns of steps) that agree with it above its lowest dose."""
        shares = [np.ones_like(models[..., :1])]
        for lowest in reversed(range(self.doses)):
            shares.append(models.reshape(*models.shape[:-1], -1, 2**lowest).sum(axis=-1))
        return np.asarray(np.log(np.maximum(np.concatenate(shares, axis=-1), 1e-300)))


class ModelAveraging(_Intervals):
    def __init__(self, design: MaxEDDesign, *, rough: bool = False) -> None:
        super().__init__(design, design.number("equality_cutoff"), rough)
        self._grid = Grid(0, design.meaningful_difference, self.size, breaks=(self._good, self._poor))

    def evidence(self, responses: Ints, known: Ints) -> Evidence:
        grid = self._grid
        likelihoods = [grid.log_likelihood(responses[..., k], known[..., k]) for k in range(self.doses)]
        good, poor = (np.where(inside, 0, -np.inf) for inside in (grid.rates > self._good, grid.rates < self._poor))

        def marginals(limits: list[Floats] | list[int]) -> Floats:
            limited = [likelihood + limit for likelihood, limit in zip(likelihoods, limits, strict=True)]
            return np.stack(grid.chains(grid.uniform(), limited), axis=-1)

        by_group = [marginals([poor] * low + [good] * (self.doses - low)) for low in range(self.doses + 1)]
        return self._averaged(marginals([0] * self.doses), np.stack(by_group, axis=-2))

    def _leaving_out(self, evidence: Evidence, left_out: Bools) -> Evidence:
        steps = np.arange(2 ** (self.doses - 1))[:, None] >> np.arange(self.doses - 1) & 1
        is_kept = ~(tied_gaps(left_out)[..., None, :] & (steps == 1)).any(axis=-1)
        is_kept_in_group = is_kept[..., None, :] & possible_groups(left_out)[..., None]
        return self._averaged(
            np.where(is_kept, evidence["models"], -np.inf), np.where(is_kept_in_group, evidence["by_group"], -np.inf)
        )

    def _averaged(self, models: Floats, by_group: Floats) -> Evidence:
        """From the log marginal likelihood of each pattern of steps: in all, and within each group."""
        chances = np.exp(np.minimum(log_total(by_group) - log_total(models)[..., None], 0))
        return {"groups": chances, "weights": self._weights(normalized(models)), "models": models, "by_group": by_group}


class IsotonicTransformation(_Intervals):
    def __init__(self, design: MaxEDDesign, *, rough: bool = False) -> None:
        # Equal doses are concluded at even odds, a tie included.
        super().__init__(design, equality_cutoff=1 - 1e-9, rough=rough)
        self.size = 2**11 if rough else 2**16

    def evidence(self, responses: Ints, known: Ints) -> Evidence:
        a, b = 1.0 + responses, 1.0 + known - responses
        rates = isotonic(beta.draws(a, b, self.size), 1 / beta.variance(a, b)[..., None], axis=-2)
        lower, higher = rates[..., 0, :], rates[..., 1, :]
        events = [lower > self._good, (lower < self._poor) & (higher > self._good), higher < self._poor]
        equal = beta.prob_exceeds(a[..., 0], b[..., 0], a[..., 1], b[..., 1])
        # Quadrature is not exact at the tie that identical arms give.
        equal = np.where((a[..., 0] == a[..., 1]) & (b[..., 0] == b[..., 1]), 0.5, equal)
        return {
            "groups": np.stack([np.count_nonzero(event, axis=-1) / event.shape[-1] for event in events], axis=-1),
            "weights": self._weights(np.stack([equal, 1 - equal], axis=-1)),
            "alone": np.stack([1 - betainc(a, b, self._good), np.zeros_like(a), betainc(a, b, self._poor)], axis=-1),
        }

    def _leaving_out(self, evidence: Evidence, left_out: Bools) -> Evidence:
        """One dose remains, so there is nothing to pool."""
        alone = np.where(left_out[..., :1], evidence["alone"][..., 1, :], evidence["alone"][..., 0, :])
        has_one = left_out.any(axis=-1, keepdims=True)
        return {
            "groups": np.where(has_one, alone, evidence["groups"]),
            "weights": np.where(has_one, self._weights(np.array([1.0, 0.0])), evidence["weights"]),
        }
