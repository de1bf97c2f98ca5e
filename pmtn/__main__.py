import sys

from pmtn.cli import main

sys.exit(main())
