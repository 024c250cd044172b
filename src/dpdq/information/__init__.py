"""Mutual information: the ratio of a joint law to the product of its marginals."""
