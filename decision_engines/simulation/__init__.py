"""Operating characteristics, from the same rules that run a live trial."""
