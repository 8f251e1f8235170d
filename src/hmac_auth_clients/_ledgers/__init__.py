"""Ledgers record what has been used: timestamps for signers, and signatures and nonces for verifiers."""
