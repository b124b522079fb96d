"""A physical model of panel, lens, sensor and meter."""
