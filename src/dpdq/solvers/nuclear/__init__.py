"""The spectral estimator with a squared nuclear penalty (arXiv:2607.01895, appendix H)."""
