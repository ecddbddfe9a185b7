"""Reads the coordinates of molecular simulations, in chunks. MDTraj is imported only when one is opened."""
