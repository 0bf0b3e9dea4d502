import sys

from emgjax._src.cli import main

sys.exit(main())
