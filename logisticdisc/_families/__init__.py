"""The families: models of the class probabilities."""
