"""`python -m tests.mpi.cases FOLDER [NAME ...]` runs cases with solver="petsc". Each rank stores its results there."""

import pickle
import sys
from pathlib import Path

from mpi4py import MPI

from .common import CASES

target = Path(sys.argv[1])
for name in sys.argv[2:] or CASES:
    started = MPI.Wtime()
    (target / f"{name}.{MPI.COMM_WORLD.rank}.pickle").write_bytes(pickle.dumps(CASES[name]("petsc", target)))
    print(f"{name} {MPI.Wtime() - started:.1f} s\n" * (MPI.COMM_WORLD.rank == 0), end="", flush=True)
