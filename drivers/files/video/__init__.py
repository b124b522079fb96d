"""Videos and sequences of images."""
