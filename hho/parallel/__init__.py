"""The processes that share a problem: one, or the ranks of an MPI job."""
