"""Simulate water payments between the owners of hydro plants on one river."""
