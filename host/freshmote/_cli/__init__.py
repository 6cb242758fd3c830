"""The `freshmote` command. Each subcommand is a module with `main(arguments)`."""
