"""HTML reports, and the plots that they show."""
