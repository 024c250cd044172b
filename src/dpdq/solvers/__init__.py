"""The estimators of arXiv:2607.01895, as functions on arrays."""
