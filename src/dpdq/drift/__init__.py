"""How a current table differs from a reference, why, and whether it matters."""
