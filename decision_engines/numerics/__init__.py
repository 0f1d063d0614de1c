"""Numerical methods that several designs share."""
