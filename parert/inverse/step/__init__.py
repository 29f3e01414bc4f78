"""The solvers of one linear Gauss-Newton step."""
