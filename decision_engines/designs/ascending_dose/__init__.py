"""Ascending doses: one cohort at each dose in turn, with placebo in it."""
