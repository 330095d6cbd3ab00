"""Choosing parameters, methods and the number of clusters."""
