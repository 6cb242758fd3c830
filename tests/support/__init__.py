"""Oracles and builders for the tests. The oracles import nothing from the product."""
