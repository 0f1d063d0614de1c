"""Measurements of speed and accuracy. Run them with `make benchmark`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the trialhelm command sets it
