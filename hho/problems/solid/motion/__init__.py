"""A solid with inertia, stepped implicitly in time."""
