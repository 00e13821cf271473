"""Many runs of one model, computed in chunks."""
