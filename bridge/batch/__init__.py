"""Many runs: experiments, workers and resuming."""
