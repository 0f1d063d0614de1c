"""Sentences for a protocol that several designs share."""

from decision_engines.trial.design import Design, EscalationDesign
from decision_engines.trial.fields import MAX_DOSES
from decision_engines.trial.wording import limit, listing, patients


def doses(design: Design) -> str:
    labels = [design.dose(arm).label for arm in design.ladder.arms]
    return f"The arms are {listing(labels, most=MAX_DOSES + 1)}."


def cohorts(design: EscalationDesign, size: int, most: int) -> str:
    start = design.dose(design.start_arm).label
    opening = f"Patients are treated in cohorts of {size}, starting at {start}, until at most {most} have been."
    return " ".join([opening, *titration(design)])


def titration(design: EscalationDesign) -> list[str]:
    sentence = (
        "Cohorts are of one patient until the first toxicity, or the highest dose that can be reached. "
        "That dose is then made up to a whole cohort."
    )
    return [sentence] * design.titrates


def urn(design: Design) -> list[str]:
    if (balance := design.balancing) is None:
        return []
    within = f", within each stratum of {listing(list(balance.strata), most=10)}" if balance.strata else ""
    return [f"An urn keeps any open arm from leading another by more than {patients(balance.max_imbalance)}{within}."]


def beta_prior(subject: str, prior: tuple[float, float]) -> str:
    a, b = prior
    return (
        f"{subject} is Beta({a:g}, {b:g}): a mean of {limit(round(a / (a + b), 3))}, with a sample size of {a + b:g}."
    )
