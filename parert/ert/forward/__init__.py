"""From a model to its readings, and their derivatives."""
