"""Reconcile measured levels with measured flows, after Hamann (2015), section 3."""
