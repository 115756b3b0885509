"""Results to terminal text, JSON, HTML and plots."""
