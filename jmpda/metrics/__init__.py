"""How far tracks are from the truth: OSPA, GOSPA, IDF1 and identity switches. Needs no JAX."""

from jmpda.metrics.alignment import TimeMismatchWarning
from jmpda.metrics.distances import gospa, ospa
from jmpda.metrics.scores import Score, score

__all__ = ["Score", "TimeMismatchWarning", "gospa", "ospa", "score"]
