"""From the events of a queue to its equations: E[𝒜f] = 0 for the generator 𝒜 and each test function f."""
