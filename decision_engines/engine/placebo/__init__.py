"""Placebo within the cohorts of any design that escalates. The design's own parts never meet it.

A patient on placebo is in the roster at their cohort's dose. So slots, waits, holds and flags are the same whoever
drew it, and only the rule that picks the dose is given the patients on the drug alone.
"""
