"""The compiled path for many points."""
