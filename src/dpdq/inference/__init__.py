"""Answers built on held-out log-ratios: divergences, weights and the two-sample test."""
