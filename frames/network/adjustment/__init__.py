"""Adjusting a network under a stated datum."""
