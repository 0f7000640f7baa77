"""Log-likelihoods on arrays: value, score and information."""
