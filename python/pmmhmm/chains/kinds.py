"""The kinds of chain that a model file can hold."""

from __future__ import annotations

from pmmhmm.chains.base import Chain
from pmmhmm.chains.lagged import LaggedChain
from pmmhmm.chains.rates import RateChain

KINDS: dict[str, type[Chain]] = {kind._NAME: kind for kind in (LaggedChain, RateChain)}
