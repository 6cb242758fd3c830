"""Many runs: seeds times parameter values."""
