"""What the scikit-learn adapter must work out before it can call a model."""
