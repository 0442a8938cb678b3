from othfarm.cli import main

raise SystemExit(main())
