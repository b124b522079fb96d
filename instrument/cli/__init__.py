"""The photometer command: parse, call, print."""
