"""Plants, links, emulated boards and engines. Private: use the `freshmote` package."""
