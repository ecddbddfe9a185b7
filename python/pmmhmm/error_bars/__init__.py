"""Samples of a model that show its statistical error: the block bootstrap and the posterior."""
