"""A protocol's own stopping rules: what they count, when they fire, and what they then do."""
