"""SM/M/1 by the chain that is embedded at arrivals, whose law is matrix-geometric.

Neuts, "Matrix-geometric solutions in stochastic models".
"""
