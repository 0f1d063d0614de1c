"""The plots that every design gets, from its decisions and patients."""

from dataclasses import replace
from typing import cast

from decision_engines import Decision, Design, evaluate
from decision_engines.designs.registry import display_for
from decision_engines.engine.plots import Axis, Line, Mark, Plot, dose_axis, share_axis
from decision_engines.simulation.results import ScenarioResult
from decision_engines.trial.history import LETTERS
from decision_engines.trial.wording import percent
from service.conduct.views import Export
from service.console.tallies import is_counted

_MOST_LETTERS = 45


def trial_plots(copy: Export) -> list[Plot]:
    design, decision = copy.trial.design, copy.decision
    if design is None:  # the caller is blinded
        return []
    chances = [
        Mark(arm.level, share, percent(share)) for arm in decision.arms if (share := arm.randomization_probability)
    ]
    return [
        *_patients(design, copy),
        *(plot for figure in ("toxicity", "efficacy") for plot in _estimates(design, decision, figure)),
        *(
            [_bars(design, "Randomization", "The chance of each arm at the next draw.", "Probability", chances)]
            if chances
            else []
        ),
        *display_for(design).plots(copy.decisions),
    ]


def prior_plots(design: Design) -> list[Plot]:
    """A trial's plots before its first patient."""
    decision, caption = evaluate(design, ""), "Before any patient, with 95% intervals."
    estimates = [
        replace(plot, title=f"Prior {figure}", caption=caption + " A diamond is a closed arm." * _has_closed(plot))
        for figure in ("toxicity", "efficacy")
        for plot in _estimates(design, decision, figure)
    ]
    return [*estimates, *display_for(design).plots([decision])]


def _has_closed(plot: Plot) -> bool:
    return any(mark.is_adverse for mark in plot.marks)


def selection_plot(design: Design, result: ScenarioResult) -> Plot:
    bars = [
        Mark(design.ladder.level(int(arm)), share, percent(share))
        for arm, share in result.selection.items()
        if arm != "none"
    ]
    caption = f"Trials that selected no dose: {percent(result.selection['none'])}."
    return _bars(design, "Selection", caption, "Share of trials", bars)


def _bars(design: Design, title: str, caption: str, label: str, bars: list[Mark]) -> Plot:
    return Plot(title, caption, dose_axis(design), share_axis(label), bars=bars)


def _patients(design: Design, copy: Export) -> list[Plot]:
    patients = [patient for patient in copy.patients if is_counted(copy, patient)]
    if not patients:
        return []
    letters = {outcomes: letter for letter, outcomes in LETTERS.items()}
    has_letters = design.efficacy_scale.type == "binary" and len(patients) <= _MOST_LETTERS
    marks, starts, x, cohort = list[Mark](), [], 0.0, None
    for patient in sorted(patients, key=lambda each: each.cohort or 0):
        x += 1 + (patient.cohort != cohort) * bool(marks)  # a gap sets the cohorts apart
        if patient.cohort != cohort:
            starts.append((x, str(cohort := patient.cohort)))
        outcomes = bool(patient.efficacy) and design.uses_efficacy, bool(patient.toxicity)
        letter = "?" if patient.lacks_an_outcome(copy.trial, copy.decision.decided_at) else letters[outcomes]
        marks.append(
            Mark(x, design.ladder.level(patient.arm or 0), letter * has_letters, is_adverse=bool(patient.toxicity))
        )
    meanings = "N neither, E efficacy, T toxicity, B both" if design.uses_efficacy else "N no toxicity, T toxicity"
    key = f" {meanings}, ? pending." * has_letters
    axis = Axis("Cohort" if starts else "Patient, in order", 0, x + 1, starts[:: 1 + len(starts) // 14] or None)
    return [Plot("Patients and outcomes", f"A diamond is a DLT.{key}", axis, dose_axis(design), marks=marks)]


def _estimates(design: Design, decision: Decision, figure: str) -> list[Plot]:
    marks = [
        Mark(
            arm.level,
            arm.figure(f"{figure}_mean"),
            interval=cast(tuple[float, float] | None, arm.estimates.get(f"{figure}_interval")),
            is_adverse=bool(arm.closed_for),
        )
        for arm in decision.arms
        if arm.shown(f"{figure}_mean") is not None
    ]
    if not marks:
        return []
    x, limits = dose_axis(design), display_for(design).limits(decision).get(figure, {})
    y = share_axis(f"{figure.capitalize()} rate")
    if figure == "efficacy" and design.efficacy_scale.type != "binary":
        values = [*limits.values(), *(value for mark in marks for value in (mark.y, *(mark.interval or ())))]
        margin = (max(values) - min(values)) / 10 or 1
        y = Axis("Mean efficacy", min(values) - margin, max(values) + margin)
    lines = [
        Line((x.low, x.high), (value, value), label) for label, value in limits.items() if y.low <= value <= y.high
    ]
    caption = "Estimates at the last look, with 95% intervals. A diamond is a closed arm."
    return [Plot(f"Estimated {figure}", caption, x, y, lines, marks)]
