"""What a user asks of real time: to follow a load or an agreement, and to reconcile gauges."""
