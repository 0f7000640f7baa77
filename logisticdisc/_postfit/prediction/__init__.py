"""Predictions, allocation, and the judging of a rule."""
