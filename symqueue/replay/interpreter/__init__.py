"""Replay's own reading of a queue's events. It shares only their records with the code that derives."""
