"""Work that outlives a request: simulations, webhook deliveries, REDCap syncs and follow-up."""
