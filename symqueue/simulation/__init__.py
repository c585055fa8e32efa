"""An event-by-event simulator. It reads the models' entries and uses no solver, so it can contradict them."""
