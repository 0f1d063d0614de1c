"""Work that outlives a request: simulations, drafts, webhook deliveries, REDCap syncs and follow-up."""
