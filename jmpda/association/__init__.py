"""Evidence in, probabilities out. Knows nothing of tracking."""
