"""`python -m jmpda`."""

from jmpda.cli.main import main

if __name__ == "__main__":
    main()
