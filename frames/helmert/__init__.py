"""The Helmert transformation, its algebra and its exports."""
