"""The adapters, with one folder for each HTTP client.

An adapter tells a `Call` what the client is doing. The `Call` decides how to sign and whether to retry.
"""
