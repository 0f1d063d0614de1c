"""An adverse-event log: from a sheet to events, and how those are laid over the record."""
