"""From sales history to demand and its uncertainty, and replaying that history under a plan."""
