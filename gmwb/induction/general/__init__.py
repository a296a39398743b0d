"""The general step, which prices any rule: see `step`."""
