"""Quantities with no explicit form, and the methods that find them. No queue is named here."""
