"""The observer extended to dim light and colour."""
