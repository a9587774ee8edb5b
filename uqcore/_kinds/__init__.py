"""One base class per kind of component."""
