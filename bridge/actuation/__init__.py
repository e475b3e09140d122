"""From a controller's answers to safe lights."""
