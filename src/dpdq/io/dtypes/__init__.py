"""How cells are read: their spellings, the evidence for a column's type, and its parser."""
