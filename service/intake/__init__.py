"""Files and EDC systems, each turned into the same patient records."""
