"""One answer to each statistical question that several methods ask."""
