"""One owner deciding for itself: its Mesa agents, their messages, and how they plan."""
