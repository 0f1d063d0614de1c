"""Storage: the tables, the connection and the per-trial lock."""
