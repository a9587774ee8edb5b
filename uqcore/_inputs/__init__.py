"""Distributions, the space of unknowns, and what is known of them."""
