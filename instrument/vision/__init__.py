"""Models of vision: arrays in, JNDs out."""
