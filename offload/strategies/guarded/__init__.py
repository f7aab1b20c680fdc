"""A careful strategy with no statistical model, against which those with one are judged."""

from offload.strategies.guarded.strategy import Guarded

__all__ = ["Guarded"]
