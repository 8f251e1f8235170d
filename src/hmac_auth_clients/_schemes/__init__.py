"""Schemes: each knows one vendor's rules and holds its credentials. No I/O, no clock, no HTTP client."""
