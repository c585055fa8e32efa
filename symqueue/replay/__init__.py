"""Replay: each step is checked from the steps that it names, by code that made none of them."""
