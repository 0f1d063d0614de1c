"""BOIN12, with its time-to-event form: the dose with the best balance of response and toxicity."""
