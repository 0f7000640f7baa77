"""The results classes that the models share, and their summaries."""
