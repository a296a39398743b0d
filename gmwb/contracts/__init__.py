"""What may be done on a date: a file per contract with its rule, and a policy's state and life."""
