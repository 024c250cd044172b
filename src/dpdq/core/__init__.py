"""The mathematics: typed functions on arrays."""
