"""The model and results classes that the families share; summaries; storage."""
