"""Reference systems, their frames, the routes between them, and station motion."""
