"""The objectives: what a fit maximises, as a sum over blocks of rows."""
