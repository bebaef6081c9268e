import sys

from graphfh.cli import main

sys.exit(main())
