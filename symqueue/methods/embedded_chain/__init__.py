"""BMAP/G/1 by the chain that is embedded at departures.

Neuts, "Structured stochastic matrices of M/G/1 type and their applications".
"""
