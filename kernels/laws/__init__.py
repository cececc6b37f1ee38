"""Material laws: from displacement gradients and old states at points to stresses, tangents and new states."""
