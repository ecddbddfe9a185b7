"""Fitting the rates of a scheme."""
