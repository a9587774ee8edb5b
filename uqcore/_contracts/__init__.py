"""One base class for each kind of component, and the model's interface."""
