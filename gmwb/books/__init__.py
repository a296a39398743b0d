"""Many policies at once: from rows of arguments to rows of results, and their totals."""
