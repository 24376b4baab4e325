"""`python -m laes_cli` is the `laes` command."""

from laes_cli import main

main()
