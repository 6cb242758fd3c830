"""Fixed-point rows, AES-CMAC and moves between buffers, with their start-up tests."""
