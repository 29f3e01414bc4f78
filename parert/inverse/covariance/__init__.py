"""The covariance of the data, C = I + G / beta: its evidence, its steps and its posterior."""
