"""One row for each key, from a table that has one for each purchase or visit."""
