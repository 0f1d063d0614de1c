"""Work that outlives a request: simulations and calibrations."""
