"""A protocol's own decision table, such as A+B, up-and-down or a biased coin."""
