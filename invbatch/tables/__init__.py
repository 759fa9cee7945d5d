"""Files and frames in, files out. Nothing here knows what the columns mean."""
