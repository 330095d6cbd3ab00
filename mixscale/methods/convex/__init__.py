"""Convex clustering on a graph: the contracting path, and cutting it into clusters."""
