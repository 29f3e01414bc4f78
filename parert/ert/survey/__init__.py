"""What was measured: electrodes and readings."""
