"""One queue a file: its balance equations and its measures."""
