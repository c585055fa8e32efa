import sys

from symqueue.frontend.cli import main

sys.exit(main())
