"""Plain arrays of frames, units of time, and the phrases that messages share."""
