"""Seasonal water values, by stochastic dual dynamic programming (SDDP). Start at `policy`."""
