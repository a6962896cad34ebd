"""The command line, figures and saved results."""
