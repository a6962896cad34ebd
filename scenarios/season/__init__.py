"""What a user asks of the seasons: water values, and a day that is planned with them."""
