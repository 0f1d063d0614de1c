"""What the standard designs' examples have in common."""

EXAMPLE = {"doses": [10, 20, 40, 60, 80], "dose_unit": "mg"}
SCENARIO = {"name": "The third dose is near 30%", "toxicity": [0.05, 0.15, 0.3, 0.45, 0.6]}
