"""`python -m instrument` is the photometer command."""

from instrument.cli.app import main

if __name__ == "__main__":
    main()
