"""A comparison in words, as text, as JSON and as a page."""
