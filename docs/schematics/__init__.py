"""The hardware pages' circuits: one description gives both the drawing and a SPICE netlist."""
