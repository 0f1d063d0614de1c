"""The warnings of a decision: about the records, about a dose, and about a selection."""
