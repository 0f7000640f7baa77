"""Odds ratios, contrasts, and averages over the population."""
