"""The standard phase I designs, which find the maximum tolerated dose from toxicity alone."""
