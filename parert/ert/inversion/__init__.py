"""One inversion of one survey, without any file."""
