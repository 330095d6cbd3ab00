"""Practice tables with known clusters.

Each takes a NumPy generator and a number of rows, and returns a `frame` and its `truth`.
"""

from mixscale.studies.designs.blobs import blobs
from mixscale.studies.designs.practice import customers, purchases, wide

__all__ = ["blobs", "customers", "purchases", "wide"]
