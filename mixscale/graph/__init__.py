"""Gower distances and the neighbour graphs built from them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mixscale.graph.table import neighbor_graph

__all__ = ["neighbor_graph"]


def __getattr__(name: str) -> Any:
    # Loaded on first use: workers that only search pools need no readers.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from mixscale.graph import table

    return getattr(table, name)
