"""Deciding what each column is, from its type, its values and its name."""
