"""What is shown of BLRM: its rules in sentences, each dose's three chances, and the data scenarios."""

from collections.abc import Sequence

from scipy.special import expit

from decision_engines.designs.blrm.design import BLRMDesign
from decision_engines.designs.blrm.scenarios import data_scenarios
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import Layer, Line, Plot, TextTable, dose_axis, share_axis
from decision_engines.engine.protocol import cohorts, doses
from decision_engines.engine.standard import protocol
from decision_engines.trial.decision import Decision, Reason
from decision_engines.trial.wording import limit, listing, patients, percent, write_amount

_ONE_CURVE = "After each cohort, a logistic curve in log dose is fitted to all the toxicity data."
_TWO_CURVES = (
    "After each cohort, a logistic curve in log dose for each drug, and their interaction, "
    "are fitted to all the toxicity data."
)


class BLRMDisplay(Display[BLRMDesign]):
    def sentences(self) -> list[str]:
        design, (low, high) = self.design, map(limit, self.design.target_interval)
        sentences = [doses(design), cohorts(design, design.cohort_size, design.max_patients)]
        if design.single_patient_below:
            below = design.with_unit(design.single_patient_below) + design.of_drug(0)
            sentences.append(f"Below {below}, cohorts are of one patient until the first toxicity.")
        likeliest = f"the one likeliest to have a toxicity rate from {low} to {high}"
        highest = "the one with the highest estimated toxicity" if design.second_drug else "the highest"
        choice = highest if design.choice == "highest_safe" else likeliest
        return [
            *sentences,
            _TWO_CURVES if design.second_drug else _ONE_CURVE,
            *protocol.weighted_follow_up(design, design.weights),
            f"A dose is closed while the chance that its toxicity rate is above {high} passes "
            f"{limit(design.overdose_cutoff)}. The trial stops if no dose is left.",
            *["A pair closes with every pair that has at least as much of both drugs."] * bool(design.second_drug),
            *(_increases(design, drug) for drug in range(len(design.drugs))),
            *["The two drugs never rise together."] * bool(design.second_drug and not design.both_may_rise),
            f"Of the doses that remain, the next cohort gets {choice}.",
            _ending(design),
        ]

    def yardsticks(self) -> Yardsticks:
        low, high = self.design.target_interval
        return Yardsticks(tolerable=(low + high) / 2, too_toxic=min(high + 0.15, 0.95))

    def prior_notes(self) -> list[str]:
        design = self.design
        notes = [note for drug in range(len(design.drugs)) for note in _describe_prior(design, drug)]
        if interaction := design.interaction:
            notes.append(
                f"The interaction is {interaction.form} in the product of the doses. At the reference doses it adds "
                f"to the log odds a normal amount, with a mean of {interaction.mean:.3g} and an sd of "
                f"{interaction.sd:.4g}."
            )
        return notes

    def limits(self, decision: Decision) -> dict[str, dict[str, float]]:
        low, high = self.design.target_interval
        return {"toxicity": {"Too low": low, "Too high": high}}

    def advice(self) -> list[Reason]:
        outlook = "If the trial goes down that far, the design will not bring it back up."
        gaps = (self.design.describe_gap(drug, lower) for drug, each in enumerate(self.design.gaps) for lower in each)
        return [Reason(code="gap_below_start", message=f"{gap} {outlook}") for gap in gaps]

    def amendment_warnings(self, earlier: BLRMDesign) -> list[Reason]:
        warnings = []
        for drug, (old, new) in enumerate(zip(earlier.drugs, self.design.drugs, strict=False)):
            if old.reference_dose != new.reference_dose and old.solved_prior == new.solved_prior:
                message = (
                    f"The reference dose{self.design.of_drug(drug)} changed from {write_amount(old.reference_dose)} "
                    f"to {write_amount(new.reference_dose)}, and the prior did not. The prior describes toxicity at "
                    "the reference dose, so it now means something else at every dose. Consider stating it again."
                )
                warnings.append(Reason(code="prior_shifted", message=message))
        return warnings

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        design, arms, x = self.design, decisions[-1].arms, dose_axis(self.design)
        # Overdosing is at the bottom, so that it can be read against the cutoff.
        names = {"prob_overdose": "Overdosing", "prob_target": "Target", "prob_underdose": "Under-dosing"}
        layers = [
            Layer(label, [arm.level for arm in arms], [arm.figure(name) for arm in arms])
            for name, label in names.items()
        ]
        low, high = map(limit, design.target_interval)
        caption = (
            f"Each dose's chance of a toxicity above {high}, from {low} to {high}, and below {low}. "
            f"A dose closes while its solid part passes the cutoff of {limit(design.overdose_cutoff)}."
        )
        cutoff = Line((x.low, x.high), (design.overdose_cutoff,) * 2, "Cutoff")
        return [Plot("Overdose control", caption, x, share_axis("Chance"), [cutoff], layers=layers)]

    def tables(self) -> list[TextTable]:
        return [data_scenarios(self.design).as_text()]


def _describe_prior(design: BLRMDesign, drug: int) -> list[str]:
    own = design.drugs[drug]
    prior, dose = own.solved_prior, own.with_unit(own.reference_dose) + design.of_drug(drug)
    return [
        f"{f'With a weight of {each.weight:.0%}, t' if len(prior) > 1 else 'T'}he median toxicity rate at "
        f"{dose}{' alone' * bool(design.second_drug)} is {percent(float(expit(each.intercept.mean)))}, "
        f"with an sd of {each.intercept.sd:.3g} in its log odds. The log of the slope has a mean of "
        f"{each.log_slope.mean:.3g} and an sd of {each.log_slope.sd:.3g}."
        for each in prior
    ]


def _increases(design: BLRMDesign, drug: int) -> str:
    own = design.drugs[drug]
    first, *later = own.increments
    caps = [f"{limit(each.max_increase)} from {own.with_unit(each.from_dose)} upward" for each in later]
    counted = "trial" if design.count_toxicities_in == "trial" else "last cohort"
    caps += [
        f"{limit(each.max_increase)} once the {counted}'s count of toxicities is {each.toxicities}"
        for each in design.increments_after_toxicity
    ]
    skipping = " No dose is skipped." * design.no_skipping
    return f"The dose{design.of_drug(drug)} rises by at most {'; '.join([limit(first.max_increase), *caps])}.{skipping}"


def _ending(design: BLRMDesign) -> str:
    if (rule := design.mtd) is None:
        return "That dose is selected once the trial is full."
    enough = f" (waived once the trial has {patients(rule.enough_patients)})" if rule.enough_patients else ""
    needs = [
        f"it has {patients(rule.patients_at_dose)}",
        *["the last cohort had it"] * rule.must_stay,
        *[f"the trial has {patients(rule.min_patients)}"] * bool(rule.min_patients),
        *[f"the trial's count of toxicities is at least {rule.min_toxicities}"] * bool(rule.min_toxicities),
        f"its chance of being on target is at least {limit(rule.target_probability)}{enough}",
    ]
    return f"That dose is selected when {listing(needs)}; or else when the trial is full."
