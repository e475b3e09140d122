"""From numbers to figures and the page."""
