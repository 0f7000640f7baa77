"""From the four parts and the rows to a frozen fit."""
