"""What is done on a date, of all that the contract allows."""
