"""Reads a vendor's answer to decide whether to retry, and which clock to sign by next. It does no I/O."""
