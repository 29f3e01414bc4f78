"""Which readings count, and with which errors."""
