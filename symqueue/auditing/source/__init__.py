"""From files to their passages of mathematics. TeX is never run."""
