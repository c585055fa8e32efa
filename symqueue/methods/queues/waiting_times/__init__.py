"""The wait and the sojourn time in a queue that is given by events, first come first served."""
