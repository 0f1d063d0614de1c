"""The link to a REDCap project, and pulling its records."""
