"""A generated town centre that a rush hour overloads."""
