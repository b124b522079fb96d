"""Demura: from images of flat fields to the drive that makes them even."""
