"""Trajectories, their time units, the file readers, and the step from signals to labels."""
