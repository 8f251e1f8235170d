"""Receiving: the verifier, and middleware around it."""
