"""When a solve ends, and with what status."""
