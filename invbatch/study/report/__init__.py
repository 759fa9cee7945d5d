"""Reports: one HTML page each, with one inline script and nothing to fetch."""
