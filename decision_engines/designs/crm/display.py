"""What is shown of CRM: its rules in sentences, its skeleton, and the target for its plots."""

from collections.abc import Iterator

from decision_engines.designs.crm.design import CRMDesign
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import TextTable
from decision_engines.engine.standard import protocol
from decision_engines.trial.decision import Decision, Result
from decision_engines.trial.wording import limit, listing, patients, percent


class Skeleton(Result):
    skeleton: list[float]
    notes: list[str]


def skeleton(design: CRMDesign) -> Skeleton:
    note = "CRM fits every dose's data at once, so it has no fixed table. Its pathways show what follows each outcome."
    return Skeleton(skeleton=list(design.guesses), notes=[note])


class CRMDisplay(Display[CRMDesign]):
    def sentences(self) -> list[str]:
        design, target = self.design, limit(self.design.target)
        event, how = design.event, " by maximum likelihood" * (design.estimate == "mle")
        chosen = {
            "nearest": f"the dose whose estimate is nearest {target}",
            "nearest_below": f"the highest dose whose estimate is at most {target}, or else the lowest dose",
        }[design.choice]
        sentences = [
            *protocol.opening(design),
            *self._describe_first_stage(),
            f"After each cohort, a one-parameter {design.model} curve is fitted{how} to all the {event} data. "
            f"The next cohort gets {chosen}, and so does the final selection.",
            *self._describe_orderings(),
            *protocol.weighted_follow_up(design, design.weights),
        ]
        if design.min_follow_up_days:
            days = design.min_follow_up_days
            sentences.append(f"A cohort waits until the last has {days:g} days of follow-up, or its outcomes.")
        if design.no_skipping:
            sentences.append("The dose rises by at most one level at a time.")
        if design.coherent and design.coherence == "cohort":
            sentences.append(f"It does not rise after a cohort whose {event} rate was {target} or more.")
        elif design.coherent:
            sentences.append(f"It does not rise while the current dose's observed {event} rate is above {target}.")
        if not design.uses_toxicity:
            return [*sentences, protocol.STEERED_BY_RESPONSE]
        if design.stop_cutoff is None:
            return [*sentences, "No rule stops the trial for toxicity."]
        once = f", once that dose has {patients(design.stop_min_patients)}" * bool(design.stop_min_patients)
        return [
            *sentences,
            "The trial stops when the chance that the lowest dose's toxicity rate is above "
            f"{limit(design.limit_to_stop)} passes {limit(design.stop_cutoff)}{once}.",
        ]

    def _describe_first_stage(self) -> Iterator[str]:
        design = self.design
        if design.initial_path:
            doses = listing([design.dose(arm).label for arm in design.initial_path], most=len(design.initial_path))
            yield f"Until the first {design.event}, cohorts get {doses} in turn, and the last of those repeats."
        if design.estimate == "mle":
            yield f"While every outcome is a {design.event}, the dose goes down one level, or stays at the lowest."

    def _describe_orderings(self) -> Iterator[str]:
        design = self.design
        if not design.orderings:
            return
        weights = design.ordering_weights or [1.0] * len(design.orderings)
        yield "The curve is fitted under each ordering of the doses, and all these rules follow the most probable one."
        for number, (ordering, weight) in enumerate(zip(design.orderings, weights, strict=True), 1):
            doses = listing([design.dose(arm).label for arm in ordering], most=len(ordering))
            yield f"Ordering {number}, with a prior chance of {percent(weight / sum(weights))}, rises through {doses}."
        if design.no_skipping:
            yield "The trial never moves on to a dose while one that every ordering puts below it is untried."

    def yardsticks(self) -> Yardsticks:
        return protocol.yardsticks(self.design.target, is_of_response=not self.design.uses_toxicity)

    def prior_notes(self) -> list[str]:
        design = self.design
        guesses = dict(zip(design.ladder.arms, design.rising_guesses, strict=True))
        nearest = min(guesses, key=lambda arm: abs(guesses[arm] - design.target))
        when = ", under the first ordering" * bool(design.orderings)
        return [
            f"The skeleton puts {design.dose(nearest).label} nearest the target{when}.",
            f"The curve's parameter is normal around 0, with an sd of {design.prior_sd:.3g}.",
        ]

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        return {self.design.steer_by: {"Target": self.design.target}}

    def tables(self) -> list[TextTable]:
        design, orderings = self.design, self.design.orderings or (self.design.ladder.arms,)
        names = [f"Dose in ordering {number + 1}" for number in range(len(orderings))] if design.orderings else ["Dose"]
        rows = [
            [*(design.dose(arm).label for arm in arms), percent(guess)]
            for *arms, guess in zip(*orderings, design.rising_guesses, strict=True)
        ]
        return [
            TextTable("Skeleton", [*names, f"Prior guess at {design.event}"], rows, " ".join(skeleton(design).notes))
        ]
