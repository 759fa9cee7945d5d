"""From policies and today's stock to tonight's order."""
