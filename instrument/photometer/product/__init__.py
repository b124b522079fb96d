"""Whether a panel keeps to its product's profile: its timing and its spectrum."""
