"""What a hedge leaves: its deltas, the worlds that it may meet, and the tail of the loss."""
