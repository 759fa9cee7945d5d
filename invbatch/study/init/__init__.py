"""`invbatch init`: from a user's own exports to a job file."""
