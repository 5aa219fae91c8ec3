"""From a historian export to a tuned loop. Internal: the commands are the interface."""
