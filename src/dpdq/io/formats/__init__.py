"""One reader for each file format, and the code that finds a table in a grid of cells."""
