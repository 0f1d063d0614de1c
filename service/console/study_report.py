"""A study's report: one self-contained page for a protocol."""

from contextlib import suppress
from dataclasses import dataclass

from fastapi import Response

from decision_engines import Design, InvalidInputError, RefusedError
from decision_engines.conduct import start_trial
from decision_engines.conduct.tools.pathways import Pathway, dose_pathways
from decision_engines.designs.registry import display_for
from decision_engines.simulation.runner import named
from decision_engines.simulation.study import Study
from decision_engines.simulation.study_request import StudyRequest
from decision_engines.simulation.sweeps import Sweep, in_words, name_field
from service.common.csv_output import as_csv
from service.console import charts, standalone, study_plots
from service.jobs import study_tables
from service.jobs.store import StudyJob


class CSVResponse(Response):
    media_type = "text/csv"


@dataclass(frozen=True)
class _Described:
    sweep: Sweep
    design: Design
    """The first of its variants."""
    values: str

    @property
    def guesses(self) -> dict[str, object]:
        """What was entered for a prior or a skeleton to be solved from. The design as it was run no longer has it."""
        entered, run = (each.model_dump(mode="json") for each in (next(self.sweep.variants()).design, self.design))
        names = [each.solved_from for each in self.design.list_derived() if each.solved_from]
        return {name: entered[name] for name in names if entered[name] != run[name]}

    @property
    def pathways(self) -> list[Pathway]:
        """Of the first cohort, in a design that has any, if they can be listed."""
        state = start_trial(self.design)
        with suppress(InvalidInputError, RefusedError):
            return dose_pathways(state) if state.engine.cohort_size else []
        return []


def of_job(job: StudyJob) -> Response:
    return standalone.response(page(job.request, job.finished(), job.software_version or "", job.id))


def csv_of_job(job: StudyJob) -> Response:
    headers = {"Content-Disposition": f'attachment; filename="study-{job.id}.csv"'}
    return CSVResponse(as_csv(study_tables.long_rows(job.finished())), headers=headers)


def summary(request: StudyRequest, study: Study) -> dict[str, object]:
    """What `study_parts.html` shows."""
    return {
        "request": request,
        "study": study,
        "scenarios": named(request.scenarios),
        "letters": study_plots.letters(study),
        "sample_sizes": list(study_tables.sample_sizes(request, study)),
        "comparisons": list(study_tables.comparisons(study)),
        "overview": study_plots.overview(request, study),
    }


def page(request: StudyRequest, study: Study, run_by: str, study_id: str | None = None) -> str:
    first = {each.name: each for each in reversed(study.variants)}
    return standalone.render(
        "study_report.html",
        **summary(request, study),
        designs=[
            _Described(each, first[each.name].design, in_words(first[each.name].values)) for each in request.designs
        ],
        by_scenario=study.by_scenario(),
        by_dose=study_plots.by_dose,
        display_for=display_for,
        prior_plots=charts.prior_plots,
        name_field=name_field,
        run_by=run_by,
        study_id=study_id,
    )
