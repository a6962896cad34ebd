"""`python -m tailrace`, for where the scripts folder is not on the PATH."""

from tailrace.app.cli import main

if __name__ == "__main__":
    main()
