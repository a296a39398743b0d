"""How the fund moves: a file per model."""
