"""Grid files: running them through PROJ, and what they say of their own accuracy."""
