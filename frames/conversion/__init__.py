"""Taking points from one reference to another."""
