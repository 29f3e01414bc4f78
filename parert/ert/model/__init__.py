"""Models of the ground, and what is assumed of them."""
