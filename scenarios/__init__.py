"""Bundled examples and generated rivers."""
