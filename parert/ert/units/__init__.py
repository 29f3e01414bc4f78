"""Units of uniform ground, the sharp boundaries between them, and the search for both."""
