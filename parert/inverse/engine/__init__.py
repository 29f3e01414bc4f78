"""The one Gauss-Newton loop, which every inversion runs."""
