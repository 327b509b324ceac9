"""python -m splitting."""

from splitting.cli import main

raise SystemExit(main())
