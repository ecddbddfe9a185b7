"""The outputs under their released path."""

from pmmhmm.outputs.families import Discrete, Gaussian

__all__ = ["Discrete", "Gaussian"]
