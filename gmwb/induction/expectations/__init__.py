"""What the grid methods build their operators from."""
