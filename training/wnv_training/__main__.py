"""`python -m wnv_training` is the `wnv` command."""

from wnv_training.cli import main

if __name__ == "__main__":
    main()
