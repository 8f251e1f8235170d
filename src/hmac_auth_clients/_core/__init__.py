"""What every layer builds on. Nothing here knows a vendor or an HTTP client."""
