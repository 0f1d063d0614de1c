"""Calculators that run a design with no stored trial, through `apply` and `decide`."""
