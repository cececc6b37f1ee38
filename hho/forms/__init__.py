"""Local forms: from a discretization and coefficients to local matrices. They know no boundary condition."""
