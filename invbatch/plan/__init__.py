"""From the search's answer to the plan's rows and its summary."""
