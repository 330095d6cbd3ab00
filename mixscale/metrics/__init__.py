"""External and internal indices of a clustering."""

from mixscale.metrics.external import external_scores
from mixscale.metrics.internal import internal_scores

__all__ = ["external_scores", "internal_scores"]
