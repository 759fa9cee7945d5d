"""Finding the multipliers, and a feasible plan at them. It knows nothing of models, files or executors."""
