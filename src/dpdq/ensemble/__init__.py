"""The members of AutoRatio, and the stack that combines them."""
