"""What the records say about the line and the station: yield, drift and gauge studies."""
