"""Equations that a user states: their reading, their transforms, their kernel and their single steps."""
