"""How a panel changes in time: flicker and image sticking."""
