"""Ledgers: what has been used already. Timestamps for signers, signatures and nonces for verifiers."""
