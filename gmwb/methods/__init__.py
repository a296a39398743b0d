"""Ways to take an expectation: a file per method."""
