"""Cooperative games, and the settlement rules that divide their worth."""
