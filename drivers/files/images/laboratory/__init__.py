"""Images from laboratory software: OpenEXR, and dumps with no header."""
