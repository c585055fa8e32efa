"""Values for a paper's symbols, at which each of its equations is true or false."""
