"""`python -m compdsl`."""

from compdsl.cli import main

if __name__ == "__main__":
    main()
