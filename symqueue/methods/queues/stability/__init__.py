"""Foster's criterion for rates that are numbers: that an average exists, and where its tail starts."""
