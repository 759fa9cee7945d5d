"""From sales history to demand and its uncertainty."""
