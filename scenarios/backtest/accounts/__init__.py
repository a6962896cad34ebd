"""What a finished run earned, which limits it broke, and who pays whom."""
