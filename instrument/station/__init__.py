"""The pass/fail station."""
