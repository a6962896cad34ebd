"""Monte Carlo over prices and inflows: generators, one scenario's work, storage and statistics."""
