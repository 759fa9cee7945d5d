"""The Read stage: from a user's tables to checked values, with which column is which and what is wrong."""
