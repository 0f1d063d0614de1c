"""CRM when the doses may rise in any of several orders (Wages, Conaway and O'Quigley, Biometrics 2011;67:1555).

The data choose an ordering, and CRM's own rules then apply along it. Arrays here follow the first ordering.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.designs.crm.explain import CRMExplainer
from decision_engines.designs.crm.likelihood import find_greatest_likelihood
from decision_engines.designs.crm.posterior import Grid
from decision_engines.designs.crm.rules import CRMRules
from decision_engines.engine.access import Access
from decision_engines.engine.standard.explainer import Explainer, Figures
from decision_engines.engine.standard.rules import Tally, Verdict
from decision_engines.numerics.arrays import NONE, Bools, Floats, Ints, lowest, rounded, tied_for_best
from decision_engines.trial.closures import Closure
from decision_engines.trial.decision import Reason
from decision_engines.trial.stored_state import Ending
from decision_engines.trial.wording import listing, percent

_BY_DOSE = ("patients", "toxicities", "off_plan", "expansion_toxicities", "ending_titration")


class Along(CRMRules):
    """The rules along one ordering. Its arrays count places in that ordering."""

    def __init__(self, whole: CRMRules, ordering: tuple[int, ...]) -> None:
        super().__init__(whole.design.model_copy(update={"orderings": (ordering,)}))
        self._whole = whole
        self.columns = np.array([whole.design.column_of(arm) for arm in ordering])
        self.places = np.argsort(self.columns)
        is_below = whole.order.at_or_above & ~np.eye(len(ordering), dtype=bool)
        is_below[is_below[:, whole.start]] = False  # a dose below the start is only a fallback
        self._must_precede = is_below[np.ix_(self.columns, self.columns)].astype(np.float32)

    def grid(self, tally: Tally) -> Grid:
        return self._whole.grid(tally)

    def view(self, tally: Tally) -> Tally:
        by_place: dict[str, Any] = {name: _reordered(getattr(tally, name), self.columns) for name in _BY_DOSE}
        current, pending_at = (_renumbered(each, self.places) for each in (tally.current, tally.pending_at))
        return replace(tally, **by_place, current=current, pending_at=pending_at)

    def out_of_turn(self, tally: Tally) -> Bools:
        """The doses that the trial may not move on to, since a dose that is surely lower is untried."""
        is_untried, places = tally.on_plan == 0, np.arange(len(self.places))
        is_ahead = is_untried | ((places > tally.current[:, None]) & ~tally.final[:, None])
        is_planned = self.is_on_path(tally)[:, None] & np.isin(places, self._path)
        skips = (is_untried.astype(np.float32) @ self._must_precede > 0) & self.design.no_skipping
        return np.asarray(skips & is_ahead & ~is_planned)

    def judge(self, tally: Tally, access: Access) -> Verdict:
        closed, reopened = (_reordered(each, self.columns) for each in (access.closed, access.reopened))
        return super().judge(tally, Access(closed | self.out_of_turn(tally), reopened))


class OrderedRules(CRMRules):
    def __init__(self, design: CRMDesign) -> None:
        super().__init__(design)
        self.alongs = [Along(self, ordering) for ordering in design.orderings or ()]
        self._latest: tuple[Tally, Floats] | None = None

    def probabilities(self, tally: Tally) -> Floats:
        """One look asks several times, so the latest answer is kept."""
        if (latest := self._latest) is None or latest[0] is not tally:
            self._latest = latest = tally, self._weigh_orderings(tally)
        return latest[1]

    def _weigh_orderings(self, tally: Tally) -> Floats:
        """Take each one's weight, times the likelihood at its best or averaged over the prior."""
        grid, views = self.grid(tally).coarse, [along.view(tally) for along in self.alongs]
        is_mle = self.design.estimate == "mle"
        logs = np.column_stack(
            [find_greatest_likelihood(grid, each) if is_mle else grid.evidence(each) for each in views]
        )
        logs += np.log(self.design.ordering_weights or 1)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def likeliest(self, tally: Tally) -> Ints:
        chances = self.probabilities(tally)
        return lowest(tied_for_best(chances, np.ones_like(chances, dtype=bool)))

    def _in_use(self, tally: Tally) -> list[tuple[Along, Bools]]:
        """Each ordering that some trial follows, with those trials."""
        chosen = self.likeliest(tally)
        return [(self.alongs[index], chosen == index) for index in np.unique(chosen)]

    def toxic(self, tally: Tally) -> Bools:
        found = [along.toxic(along.view(tally)) & rows[:, None] for along, rows in self._in_use(tally)]
        return np.asarray(np.any(found, axis=0))

    def too_high(self, tally: Tally) -> Bools:
        found = [
            along.too_high(along.view(tally))[:, along.places] & rows[:, None] for along, rows in self._in_use(tally)
        ]
        return np.asarray(np.any(found, axis=0))

    def judge(self, tally: Tally, access: Access) -> Verdict:
        alongs, rows = zip(*self._in_use(tally), strict=True)
        verdicts = [_moved(along.judge(along.view(tally), access), along.columns) for along in alongs]
        picks = np.argmax(rows, axis=0), np.arange(len(tally.final))
        names = ("toxic", "origin", "aim", "choice", "ends", "selected")
        return Verdict(*(np.array([getattr(verdict, name) for verdict in verdicts])[picks] for name in names))


def _reordered(values: Any, order: Ints) -> Any:
    return values[..., order] if np.ndim(values) else values


def _renumbered(doses: Ints, numbers: Ints) -> Ints:
    return np.where(doses == NONE, NONE, numbers[doses])


def _moved(verdict: Verdict, numbers: Ints) -> Verdict:
    """Give each dose its new number. CRM closes all its doses or none, so `toxic` reads the same."""
    doses = {name: _renumbered(getattr(verdict, name), numbers) for name in ("origin", "aim", "choice", "selected")}
    return replace(verdict, **doses)


class _AlongExplainer(CRMExplainer):
    rules: Along

    def _why_not_the_aim(self, tally: Tally, verdict: Verdict, dose: int, aim: int) -> tuple[str, str]:
        code, why = super()._why_not_the_aim(tally, verdict, dose, aim)
        if code == "move_blocked" and dose < aim and self.rules.out_of_turn(tally)[0, dose + 1]:
            return "no_skipping", f"A dose below {self.design.name_at(dose + 1)} is still untried"
        return code, why


class OrderedExplainer(Explainer[CRMDesign]):
    rules: OrderedRules

    def _along(self, tally: Tally) -> tuple[_AlongExplainer, Tally]:
        along = self.rules.alongs[self.rules.likeliest(tally)[0]]
        return _AlongExplainer(along.design, along), along.view(tally)

    def _ask(
        self, tally: Tally, verdict: Verdict, figures: Figures
    ) -> tuple[_AlongExplainer, tuple[Tally, Verdict, Figures]]:
        """Return the likeliest ordering's explainer, with these findings by place in that ordering."""
        explainer, view = self._along(tally)
        by_place = replace(figures, by_dose=[figures.by_dose[column] for column in explainer.rules.columns])
        return explainer, (view, _moved(verdict, explainer.rules.places), by_place)

    def figures(self, tally: Tally, is_open: Bools) -> Figures:
        explainer, view = self._along(tally)
        figures, along = explainer.figures(view, is_open), explainer.rules
        ordering = {
            "ordering": self.rules.alongs.index(along) + 1,
            "ordering_probabilities": rounded(self.rules.probabilities(tally)[0]),
        }
        return Figures([figures.by_dose[place] for place in along.places], figures.overall | ordering)

    def why_closed(self, tally: Tally, dose: int) -> Reason:
        explainer, view = self._along(tally)
        return explainer.why_closed(view, 0)

    def closures(self, tally: Tally, toxic: Bools) -> dict[int, Closure]:
        if not toxic.any():
            return {}
        explainer, view = self._along(tally)
        return explainer.closures(view, toxic)

    def why(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        explainer, arguments = self._ask(tally, verdict, figures)
        index = self.rules.alongs.index(explainer.rules)
        chance, arms = rounded(self.rules.probabilities(tally)[0, index]), [*map(str, explainer.arms)]
        message = (
            f"No ordering is more probable than number {index + 1}, at {percent(chance)}. "
            f"It has toxicity rising through arms {listing(arms, most=len(arms))}."
        )
        return [*explainer.why(*arguments), Reason(code="likeliest_ordering", value=chance, message=message)]

    def warnings(self, tally: Tally, verdict: Verdict, figures: Figures) -> list[Reason]:
        explainer, arguments = self._ask(tally, verdict, figures)
        return explainer.warnings(*arguments)

    def ending(
        self, tally: Tally, verdict: Verdict, lowest_is_toxic: Bools, reasons: list[Reason], warnings: list[Reason]
    ) -> Ending:
        explainer, view = self._along(tally)
        return explainer.ending(view, _moved(verdict, explainer.rules.places), lowest_is_toxic, reasons, warnings)
