"""The plots that every design gets, from its decisions and patients."""

from dataclasses import replace
from itertools import accumulate, groupby
from typing import cast

from decision_engines import Decision, Design, evaluate
from decision_engines.designs.registry import display_for
from decision_engines.engine.plots import Axis, Line, Mark, Plot, dose_axis, share_axis
from decision_engines.simulation.results import ScenarioResult
from decision_engines.trial.history import LETTERS
from decision_engines.trial.patients import SIDE_TRACKS
from decision_engines.trial.wording import percent
from service.conduct.views import Export, PatientRecord
from service.console.tallies import is_counted

_MOST_LETTERS = 45
_AXIS_LETTERS = 45
"""About so many fit along an axis."""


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
    marks, starts, x, as_of = list[Mark](), list[tuple[float, str]](), 0.0, copy.decision.decided_at
    for name, group in groupby(_order_by_cohort(patients), _name_group):
        x += bool(marks)  # a gap sets the groups apart
        starts += [(x + 1, name)] * bool(name)
        for patient in group:
            x += 1
            outcomes = bool(patient.efficacy) and design.uses_efficacy, bool(patient.toxicity)
            letter = "?" if patient.lacks_an_outcome(copy.trial, as_of) else letters[outcomes]
            is_pending = patient.toxicity is None or patient.is_observed_so_far(copy.trial, as_of)
            level = design.ladder.level(patient.arm or 0)
            marks.append(Mark(x, level, letter * has_letters, is_adverse=bool(patient.toxicity), is_pending=is_pending))
    meanings = "N neither, E efficacy, T toxicity, B both" if design.uses_efficacy else "N no toxicity, T toxicity"
    caption = "A diamond is a DLT." + " A hollow circle may yet have one." * any(mark.is_pending for mark in marks)
    caption += f" {meanings}, ? pending." * has_letters
    tracks = dict.fromkeys(patient.track for patient in patients if patient.track and not _cohort_of(patient))
    caption += "".join(f" {_shorten(track)} is {track}." for track in tracks)
    axis = Axis("Cohort" if starts else "Patient, in order", 0, x + 1, _thin(starts, x + 1) or None)
    return [Plot("Patients and outcomes", caption, axis, dose_axis(design), marks=marks)]


def _order_by_cohort(patients: list[PatientRecord]) -> list[PatientRecord]:
    """A patient with no cohort, as in an expansion, follows the last cohort that had begun when they were recorded."""
    begun = accumulate(map(_cohort_of, patients), max)
    places = {
        patient.patient_id: (_cohort_of(patient) or latest, not _cohort_of(patient))
        for patient, latest in zip(patients, begun, strict=True)
    }
    return sorted(patients, key=lambda patient: places[patient.patient_id])


def _cohort_of(patient: PatientRecord) -> int:
    return 0 if patient.track in SIDE_TRACKS else patient.cohort or 0


def _name_group(patient: PatientRecord) -> str:
    return str(_cohort_of(patient) or _shorten(patient.track or ""))


def _shorten(track: str) -> str:
    return track[:3].capitalize()


def _thin(ticks: list[tuple[float, str]], length: float) -> list[tuple[float, str]]:
    """Leave out each tick whose text would run into the next one's."""
    kept: list[tuple[float, str]] = []
    for x, text in reversed(ticks):
        if not kept or (kept[-1][0] - x) / length >= (len(text + kept[-1][1]) + 1) / 2 / _AXIS_LETTERS:
            kept.append((x, text))
    return kept[::-1]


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
