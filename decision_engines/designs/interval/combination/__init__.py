"""BOIN for two drugs on a grid (Lin and Yin 2017)."""
