"""The ways in: TCP, Modbus, and HTTP with the operator page."""
