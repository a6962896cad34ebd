"""Which units run at what load, for the least water (Bass et al. 2013)."""
