"""Single cells and counts of cells, and the loops that draw their events."""
