"""Questions about a job beyond its plan: how it reads, what a cap is worth, and how it would have fared."""
