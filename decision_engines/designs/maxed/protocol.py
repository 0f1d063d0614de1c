"""MaxED's rules as sentences for a protocol."""

from decision_engines.designs.maxed.design import MaxEDDesign
from decision_engines.engine import protocol
from decision_engines.trial.wording import limit, patients


def sentences(design: MaxEDDesign) -> list[str]:
    cap = f", and {design.arm_cap} on any dose" if design.arm_cap < design.max_patients else ""
    return [
        protocol.doses(design),
        f"Patients are randomized equally among the open doses, up to {design.max_patients} in all{cap}.",
        *protocol.urn(design),
        "A dose closes, with all above it, when the chance that its toxicity rate is above "
        f"{limit(design.max_toxicity)} passes {limit(design.toxicity_cutoff)}. The trial stops if it is the lowest.",
        f"A response rate of {limit(design.null_response)} is of no interest, and {limit(design.target_response)} "
        f"is promising. A gain of {100 * design.meaningful_difference:g} points would justify a higher dose.",
        *(_two_stages(design) if design.method == "simon" else _monitoring(design)),
        "The lowest promising dose with the full effect is selected.",
    ]


def _two_stages(design: MaxEDDesign) -> list[str]:
    return [
        f"Each dose follows Simon's optimal two-stage design, with a first stage of {patients(design.first_stage)}, "
        f"a type I error of {limit(design.number('alpha'))} and a type II error of {limit(design.number('beta'))}."
    ]


def _monitoring(design: MaxEDDesign) -> list[str]:
    often = "each further outcome" if design.look_every == 1 else f"every {design.look_every} outcomes"
    sentences = [f"Response is first judged on {design.min_patients} outcomes, and then after {often}."]
    if design.method == "independent":
        cutoff = limit(design.number("stop_cutoff"))
        sentences.append(f"Each dose stops when its own chance of being promising, or of not being, passes {cutoff}.")
    elif design.monitoring == "futility_only":
        sentences.append(
            "The trial stops early only when the chance that no dose is promising passes "
            f"{limit(design.number('stop_cutoff'))}. The lower dose closes if the chance that only the higher is "
            f"passes that. At the end, a conclusion needs a chance above {limit(design.number('final_cutoff'))}."
        )
    elif design.method == "bht":
        cutoff = limit(design.number("stop_cutoff"))
        sentences.append(f"The trial stops when one answer to which doses are promising has a chance above {cutoff}.")
    else:
        sentences.append(
            "The trial stops when the chance that every dose is promising passes "
            f"{limit(design.number('promising_cutoff'))}, or the chance that at most the higher ones are passes "
            f"{limit(design.number('unpromising_cutoff'))}."
        )
    if design.method in ("bht", "bma"):
        times = design.number("equality_cutoff")
        sentences.append(f"Promising doses count as equal if the data favour that by a factor of {times:g}.")
    return sentences
