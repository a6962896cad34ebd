"""The command `schedule`, and the description and figures of one owner's plan."""
