"""What the standard phase I designs share. They escalate by cohorts, on the counts at each dose."""
