"""Signal to cd/m² and XYZ: the fit to the meter, and the tone curve."""
