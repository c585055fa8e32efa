"""Linear equations in unknown transforms, and the methods that solve them. Nothing here knows of events."""
