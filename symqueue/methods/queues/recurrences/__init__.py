"""Balance equations as recurrences in one level, between thresholds that may be symbols."""
