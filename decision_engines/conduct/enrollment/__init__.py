"""Who may enroll, out of what the design offers: review, sentinels and reservations. No design knows of these."""
