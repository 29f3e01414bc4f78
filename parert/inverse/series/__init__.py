"""Many frames inverted at once, with a prior that couples them in time."""
