"""The base class and helpers for schemes. A scheme holds one vendor's signing rules and the credentials.

A scheme computes a signature from the request, time and nonce that it is given. It sends nothing itself, so
the same scheme works with every HTTP client.
"""
