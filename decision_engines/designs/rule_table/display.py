"""What is shown of a table: its rows as a protocol's sentences, and the fitted curve."""

from collections.abc import Iterator, Sequence

import numpy as np

from decision_engines.designs.rule_table import phrases
from decision_engines.designs.rule_table.design import RuleTableDesign
from decision_engines.designs.rule_table.rules import TableRules
from decision_engines.designs.rule_table.safety import find_toxicity_limit
from decision_engines.engine import protocol
from decision_engines.engine.display import Display, Yardsticks
from decision_engines.engine.plots import Axis, Line, Mark, Plot, share_axis
from decision_engines.engine.standard.protocol import STEERED_BY_RESPONSE, yardsticks
from decision_engines.trial import wording
from decision_engines.trial.decision import Decision


class TableDisplay(Display[RuleTableDesign]):
    def sentences(self) -> list[str]:
        design = self.design
        return [
            protocol.doses(design),
            protocol.cohorts(design, design.cohort_size, design.max_patients),
            "When a cohort's outcomes are in, the first of these rows that matches applies.",
            *(f"Row {number}: {phrases.write_rule(design, row)}" for number, row in enumerate(design.rows, 1)),
            *self._describe_closing(),
            *self._describe_end(),
            *([] if design.uses_toxicity else [STEERED_BY_RESPONSE]),
        ]

    def _describe_closing(self) -> Iterator[str]:
        actions = {row.then for row in self.design.rows}
        if "close" in actions and self.design.counts == "dose":
            yield "Below a dose that closes, the table is read again. If nobody has had that dose, a cohort gets it."
        elif "close" in actions:
            yield "After a dose closes, the next cohort gets the dose below."
        if actions & {"close", "select_below"}:
            yield "A dose closes as soon as the rest of its cohort could not keep it open."
            yield "The trial stops if the lowest dose closes."

    def _describe_end(self) -> Iterator[str]:
        design = self.design
        if design.max_reversals:
            turns = "between up and down" if design.reversals_counted == "all" else f"from {design.reversals_counted}"
            yield f"The trial ends at reversal {design.max_reversals}, where that is a turn {turns.replace('_', ' ')}."
        if design.target is None:
            yield "A trial that reaches its limit before a row has ended it selects no dose."
        else:
            yield (
                f"If no row has ended the trial, centred isotonic regression estimates the dose whose {design.event} "
                f"rate is {wording.limit(design.target)}, and the nearest tried, open dose is selected."
            )

    def yardsticks(self) -> Yardsticks:
        design = self.design
        if not design.uses_toxicity:
            return yardsticks(design.target or 0.5, is_of_response=True)
        if design.target:
            return yardsticks(design.target)
        most = find_toxicity_limit(TableRules(design))  # for 3+3, this gives the same as the design of that name
        return Yardsticks(tolerable=round(most / 2, 2), too_toxic=round(most + 0.12, 2))

    def plots(self, decisions: Sequence[Decision]) -> list[Plot]:
        design, decision = self.design, decisions[-1]
        curve, target_dose = decision.estimates.get("fitted_curve"), decision.estimates.get("target_dose")
        if design.target is None or not isinstance(curve, list) or not curve:
            return []
        amounts, rates = np.array(curve).T.tolist()
        low, high = min(design.amounts), max(design.amounts)
        margin = (high - low) / 20 or low / 20
        observed = [
            Mark(design.amounts[arm.arm - 1], rate)
            for arm in decision.arms
            if isinstance(rate := arm.estimates.get(f"{design.steer_by}_mean"), float)
        ]
        lines = [Line(amounts, rates, "Fit"), Line([low, high], [design.target] * 2, "Target", is_faint=True)]
        finding = "The target is outside the fitted rates."
        if isinstance(target_dose, float):
            lines.append(Line([target_dose] * 2, [0, design.target], is_faint=True))
            finding = f"It meets the target at {design.with_unit(float(f'{target_dose:.4g}'))}."
        caption = f"The points are the observed rates, and the line is their centred isotonic regression. {finding}"
        unit = f" ({design.dose_unit})" if design.dose_unit else ""
        x, y = (
            Axis(f"Dose{unit}", max(low - margin, 0), high + margin),
            share_axis(f"{wording.sentence(design.event)} rate"),
        )
        return [Plot("Target dose", caption, x, y, lines, observed)]
