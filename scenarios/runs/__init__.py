"""What every long study needs: a store to resume from, and workers here or on a cluster."""
