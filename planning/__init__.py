"""Central planning of a whole river: its optimum, seasonal water values and real-time control."""
