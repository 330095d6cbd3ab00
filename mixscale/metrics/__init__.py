"""External and internal indices of a clustering."""
