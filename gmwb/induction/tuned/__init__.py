"""Accelerators: steps that are tuned to one contract each."""
