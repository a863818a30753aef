"""What plays a market: the way through a round, and the batch that every API is a view of."""
