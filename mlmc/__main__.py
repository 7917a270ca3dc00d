from mlmc.cli import main

raise SystemExit(main())
