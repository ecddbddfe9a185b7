"""The choice of preparation, states, scheme and lag."""
