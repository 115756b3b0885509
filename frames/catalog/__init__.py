"""Reference systems, frames, the links and routes between them, and plates."""
