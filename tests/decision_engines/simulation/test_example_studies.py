import json
from pathlib import Path

import pytest

from decision_engines import StudyRequest, study

STUDIES = Path(__file__).parents[3] / "examples" / "studies"


@pytest.mark.parametrize("path", sorted(STUDIES.iterdir()), ids=lambda path: path.stem)
def test_an_example_study_runs(path):
    request = StudyRequest.model_validate(json.loads(path.read_text(encoding="utf-8")))
    request.prepared()  # at its full size, it is within the limits
    result = study(request.model_copy(update={"trials": 2}))
    assert len(result.results) == sum(each.size for each in request.designs) * len(request.scenarios)
    assert all(row.mean_total_patients > 0 for row in result.results)
