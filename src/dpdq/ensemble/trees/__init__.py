"""Gradient-boosted trees: grown by a compiled library, and kept as plain arrays."""
