"""A coarse model of the rest of a long run, which says what the water left by a plan is worth."""
