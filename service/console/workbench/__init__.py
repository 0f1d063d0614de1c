"""The workbench: designing a trial before it exists."""
