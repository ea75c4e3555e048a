"""What `calibrate`, `stability` and `inject` measured: source tables that no build can remake."""
