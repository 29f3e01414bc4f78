"""Where a survey lies, and on which mesh it is modelled."""
