"""From a once-a-cycle law's plan to the timings that run."""
