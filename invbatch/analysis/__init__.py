"""Questions about a job beyond its plan: how its file reads, what other methods cost, and what a cap is worth."""
