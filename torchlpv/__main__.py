"""`python -m torchlpv`."""

import sys

from torchlpv.app.main import main

if __name__ == "__main__":
    sys.exit(main())
