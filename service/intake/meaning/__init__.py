"""From a sheet's columns and cells to patients."""
