"""Errors, files, hooks, the registry, components and their parameters, formulas, result shapes and progress."""
