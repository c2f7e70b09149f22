import sys

from bumpcli.cli.main import main

sys.exit(main())
