"""What a real bench adds to an ideal one: spectra, curved glass, stray light and slow pictures."""
