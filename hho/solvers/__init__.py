"""Linear solvers for the face system."""
