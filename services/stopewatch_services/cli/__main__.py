"""`python -m stopewatch_services.cli` is the `stopewatch` command."""

from stopewatch_services.cli import main

main()
