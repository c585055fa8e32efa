"""Queues with several unbounded variables: product forms, and means from the drift equations."""
