"""One station's positions over time: its trajectory, its noise and its jumps."""
