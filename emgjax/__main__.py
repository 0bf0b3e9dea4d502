import sys

from emgjax._src.cli import main

if __name__ == "__main__":
    sys.exit(main())
