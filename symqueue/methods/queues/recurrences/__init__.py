"""Queues whose level is cut into segments, by thresholds that may be symbols."""
