"""An interval design's rules, in sentences and as a table."""

from decision_engines.designs.interval.design import BOINDesign, I3Plus3Design, IntervalDesign, MarginDesign, MTPIDesign
from decision_engines.designs.interval.rules import IntervalRules
from decision_engines.designs.interval.tables import interval_table
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard import protocol
from decision_engines.trial.decision import Decision
from decision_engines.trial.wording import limit, patients


class IntervalDisplay(Display[IntervalDesign]):
    def __init__(self, rules: IntervalRules) -> None:
        super().__init__(rules.design)
        self.rules = rules

    def sentences(self) -> list[str]:
        design = self.design
        assert isinstance(design, BOINDesign | MarginDesign)
        moves = _boin_moves(design) if isinstance(design, BOINDesign) else [_margin_move(design)]
        return [*protocol.opening(design), *moves, protocol.exclusion(design), protocol.mtd(design)]

    def yardsticks(self) -> Yardsticks:
        return protocol.yardsticks(self.design.target_toxicity)

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {"toxicity": {"Target": self.design.target_toxicity}}

    def tables(self) -> list[TextTable]:
        return interval_table(self.rules).as_text()


def _margin_move(design: MarginDesign) -> str:
    low, high = map(limit, design.interval)
    if isinstance(design, I3Plus3Design):
        return (
            f"The dose goes up if its observed toxicity rate is below {low}. It goes down if that is above {high}, "
            f"unless one toxicity fewer would put it below {low}. Otherwise it stays."
        )
    measure = "has the most probability for its width" if isinstance(design, MTPIDesign) else "is likeliest"
    pieces = "" if isinstance(design, MTPIDesign) else " For that, both sides are cut into ranges of the same width."
    return (
        f"The dose goes up, stays or goes down, by which range of its toxicity rate {measure}: "
        f"below {low}, from {low} to {high}, or above {high}.{pieces}"
    )


def _boin_moves(design: BOINDesign) -> list[str]:
    low, high = design.boundaries
    sentences = [
        f"The dose goes up if its observed toxicity rate is {low:.1%} or less, and down if that is above {high:.1%}. "
        "Otherwise it stays."
    ]
    if design.stay_on_one_of_three:
        sentences.append("Exactly one toxicity in three known outcomes never calls for a lower dose.")
    if design.window_days:
        sentences.append(
            f"Toxicity is followed for {design.window_days:g} days, and the move allows for pending patients' "
            "follow-up. Enrollment waits while over half of the current dose's patients are pending."
        )
    if design.backfill:
        sentences.append(
            f"While a cohort's outcomes are awaited, further patients get the {design.backfill.choose} safe lower dose "
            f"with a response on or below it, until that dose has {patients(design.backfill.max_per_dose)}. "
            "If their toxicities conflict with the current dose's, the doses are pooled to decide the move."
        )
    return sentences
