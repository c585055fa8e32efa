"""Claims and their verdicts: exact proofs, certain counterexamples, and the search for both."""
