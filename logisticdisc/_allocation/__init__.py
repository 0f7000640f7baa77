"""Allocation to classes, and error rates, for any fitted rule."""
