"""From users' frames, formulas and arrays to aligned rows and a design."""
