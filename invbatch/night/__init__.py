"""From sales to orders: the steps that need both a forecast and a plan."""
