"""What the standard phase I designs share. They find the maximum tolerated dose from toxicity alone."""
