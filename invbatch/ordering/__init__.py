"""The Order stage: from policies and today's stock to tonight's order lines."""
