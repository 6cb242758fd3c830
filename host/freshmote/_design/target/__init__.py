"""A design as the motes hold it: integers, frames, images and budgets."""
