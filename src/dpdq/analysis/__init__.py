"""The answers built on the estimators: divergences, weights, tests and explanations."""
