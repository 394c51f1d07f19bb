"""The `tdloc` command: one module a subcommand, each with `register(subparsers)` and `run(arguments)`."""
