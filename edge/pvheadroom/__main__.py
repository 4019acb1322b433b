import sys

from pvheadroom.cli.main import main

sys.exit(main())
