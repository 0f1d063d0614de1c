"""Sentences for a protocol that the standard designs share."""

from decision_engines.engine import protocol
from decision_engines.engine.display import Yardsticks
from decision_engines.engine.standard.design import CohortDesign, StandardDesign
from decision_engines.engine.standard.interval_design import ExclusionDesign
from decision_engines.engine.standard.weights import Weights
from decision_engines.trial.wording import limit, listing, patients

STEERED_BY_RESPONSE = (
    "The design weighs responses alone, so the protocol's stopping rules guard safety. "
    "Any DLT is reviewed before the dose next rises."
)


def opening(design: CohortDesign) -> list[str]:
    sentences = [protocol.doses(design), protocol.cohorts(design, design.cohort_size, design.max_patients)]
    if design.settle_patients:
        enough = patients(design.settle_patients)
        sentences.append(f"The trial ends early if the next cohort would stay at a dose that already has {enough}.")
    return sentences


def exclusion(design: ExclusionDesign) -> str:
    lowest = float(design.exclusion_cutoffs[0])
    stricter = f" ({limit(lowest)} for the lowest dose)" if lowest != design.exclusion_cutoff else ""
    return (
        f"A dose with at least {patients(design.exclusion_min_patients)} closes, with all above it, when the chance "
        f"that its toxicity rate is above {limit(design.toxicity_target)} passes {limit(design.exclusion_cutoff)}"
        f"{stricter}. The trial stops if the lowest dose closes."
    )


def mtd(design: ExclusionDesign) -> str:
    bound = f", and at most {design.most_selected:.1%}" if design.most_selected < 1 else ""
    return (
        "The maximum tolerated dose is the tried, open dose whose toxicity rate, after isotonic regression, "
        f"is nearest {limit(design.toxicity_target)}{bound}."
    )


def weighted_follow_up(design: StandardDesign, weights: Weights | None = None) -> list[str]:
    if design.window_days is None:
        return []
    worth = "the share of that time observed"
    if weights:
        points = [f"{limit(each.weight)} on day {each.day:g}" for each in weights]
        worth = f"a weight that rises in straight lines from 0, through {listing(points, most=len(points))}, to 100%"
    return [
        f"Toxicity is followed for {design.window_days:g} days. Enrollment goes on meanwhile, "
        f"and a pending patient counts for {worth}."
    ]


def yardsticks(target: float, *, is_of_response: bool = False) -> Yardsticks:
    if is_of_response:
        return Yardsticks(tolerable=0.05, too_toxic=0.45, poor=0, good=target)
    return Yardsticks(tolerable=target, too_toxic=min(target + 0.2, 0.9))
