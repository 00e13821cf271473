"""The cache, and the only place that compiles and loads native code."""
