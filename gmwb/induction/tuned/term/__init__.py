"""The tuned step of the term contract, whose columns are guarantee levels."""
