"""MMPP/G/1 whose service law is chosen when the service starts: Neuts's model, as a chain of M/G/1 type."""
