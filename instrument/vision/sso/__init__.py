"""The Spatial Standard Observer, a stage to a file. Start at `observer`."""
