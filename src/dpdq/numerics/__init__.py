"""Numerical building blocks: moments, quadrature, descent and threads."""
