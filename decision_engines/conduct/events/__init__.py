"""Everything that can happen to a trial. Each event is a frozen dataclass that `apply` takes."""
