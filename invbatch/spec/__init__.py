"""The vocabulary: jobs, limits, columns, units, the summary and errors. It is light enough for `--help`."""
