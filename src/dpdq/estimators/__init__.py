"""Thin scikit-learn classes: validate, call `core`, store."""
