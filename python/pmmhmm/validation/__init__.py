"""The evidence for a model: the lag scan, the Chapman-Kolmogorov test, and the choice of states and lag."""
