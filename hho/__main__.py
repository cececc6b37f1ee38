"""`python -m hho` is the `hho` command."""

from .cli import main

raise SystemExit(main())
