"""Motion blur from step responses."""
