"""What the public models and their results share, and their summaries."""
