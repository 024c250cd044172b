"""What a shift does to a metric of an outcome, and which columns account for that."""
