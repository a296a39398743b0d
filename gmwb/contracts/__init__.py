"""What a date does: a file per contract, and the state and the life of a policy."""
