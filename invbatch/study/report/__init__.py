"""Reports: one HTML page each, with no scripts and nothing to fetch."""
