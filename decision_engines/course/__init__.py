"""The rules of conduct, which every design gets by being registered."""
