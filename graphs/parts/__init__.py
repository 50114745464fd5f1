"""What the graphs share, and the blocks among which their options choose. None of it is public."""
