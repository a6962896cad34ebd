"""Plan and carry out one day after another."""
