"""Who measured which panel, how often, and with what right."""
