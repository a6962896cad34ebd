"""One plant deciding for itself."""
