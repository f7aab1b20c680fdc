"""Simulated annealing on many scenarios at once.

The method is that of Kirkpatrick, Gelatt and Vecchi (1983), "Optimization by simulated annealing",
on a sample-average approximation, with an adaptive penalty for missed limits.
"""
