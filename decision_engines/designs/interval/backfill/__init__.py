"""BOIN with backfill: Zhao, Yuan, Korn and Freidlin 2024."""
