"""What the owners do, or threaten to do, with no agreement."""
