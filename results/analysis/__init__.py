"""From stored runs to numbers."""
