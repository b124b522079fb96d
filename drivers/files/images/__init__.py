"""Saved images: their formats, their encoding and what their values say of the exposure."""
