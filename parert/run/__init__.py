"""A run's folder, its log and its result."""
