"""3+3: escalation by fixed rules."""
