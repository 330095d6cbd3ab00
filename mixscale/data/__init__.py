"""Readers, column roles and encoding: from a user's table to blocks of small numbers."""
