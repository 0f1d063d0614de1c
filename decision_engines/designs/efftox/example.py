"""The prostate cancer trial of Thall et al. 2014, with the paper's prior and its contour C2."""

from typing import Any

ELICITED = {"efficacy": [0.2, 0.4, 0.6, 0.8, 0.9], "toxicity": [0.02, 0.04, 0.06, 0.08, 0.1], "ess": 0.9}

PROSTATE: dict[str, Any] = {
    "kind": "efftox",
    "doses": [1, 2, 4, 6.6, 10],
    "dose_unit": "mcL/kg",
    "cohort_size": 3,
    "max_patients": 39,
    "min_efficacy": 0.5,
    "max_toxicity": 0.3,
    "contour": {
        "efficacy_at_no_toxicity": 0.5,
        "toxicity_at_full_efficacy": 0.65,
        "efficacy": 0.7,
        "toxicity": 0.25,
    },
    "prior": {
        "toxicity_intercept": {"mean": -7.96, "sd": 3.55},
        "toxicity_slope": {"mean": 1.55, "sd": 3.5},
        "efficacy_intercept": {"mean": 0.74, "sd": 2.54},
        "efficacy_slope": {"mean": 3.42, "sd": 2.44},
    },
}
