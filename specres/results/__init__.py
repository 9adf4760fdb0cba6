"""Private. One module per public result; import the results from ``specres``."""
