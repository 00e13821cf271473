"""The results of an analysis as text, data and figures."""
