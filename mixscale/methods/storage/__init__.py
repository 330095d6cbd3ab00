"""Stored models: their file format, and the migrations between its versions."""
