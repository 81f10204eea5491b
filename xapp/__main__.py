"""`python -m xapp` is the `beammap` command."""

from xapp.cli.main import main

main()
