"""One folder for each design or family of designs, and the registry of them."""
