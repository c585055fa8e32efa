"""Symbols, exact input, formulas and their evaluation. No queue is named here."""
