"""Two numbers between which the true value must lie. `docs/bounds.md` has the proof."""
