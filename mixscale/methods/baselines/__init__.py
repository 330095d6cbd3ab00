"""The methods that the papers compare with, behind the same estimator interface."""
