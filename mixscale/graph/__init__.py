"""Gower distances and the neighbour graphs built from them."""
