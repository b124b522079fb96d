"""A screen measured from a few hand-held photos, with no calibration."""
