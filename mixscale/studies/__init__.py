"""Simulation studies: designs, their runner and the built-in replications."""
