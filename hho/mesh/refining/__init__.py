"""Local refinement. Neighbours are left whole, and gain hanging nodes."""
