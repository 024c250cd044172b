"""A user's rows, checked, matched by name, screened and encoded."""
