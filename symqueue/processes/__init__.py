"""Service laws and modulating chains. Each checks its own input."""
