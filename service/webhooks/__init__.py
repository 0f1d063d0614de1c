"""Webhooks: registering one, the outbox, and delivery."""
