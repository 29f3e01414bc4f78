"""The process grid, failing together, and budgets of threads and memory."""
