"""The matrix-analytic method: a chain of M/G/1 type at departures, or one of GI/M/1 type at arrivals.

Neuts, "Structured stochastic matrices of M/G/1 type and their applications", and "Matrix-geometric solutions
in stochastic models".
"""
