"""Files and frames in, files out. Apart from reading a plan back, nothing here knows what the columns mean."""
