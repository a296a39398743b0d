"""The tuned steps of the lifetime contract."""
