"""`python -m wlsrun`."""

from wlsrun.cli import main

if __name__ == "__main__":
    main()
