"""Results in words, as text, as JSON and as pages. The statistics are computed elsewhere."""
