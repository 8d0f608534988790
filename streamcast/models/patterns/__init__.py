"""Predictive clustering, after Gromov, Voronin, Gatylo and Prokopalo."""

from streamcast.models.patterns.model import Patterns

__all__ = ["Patterns"]
