"""Ways to run the network. Each turns Inputs into Outputs, a chunk of rounds at a time."""
