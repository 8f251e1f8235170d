"""The code that connects the signer to each HTTP client, with one folder for each client.

That code, the client's adapter, reports each request and response to a `Call`, which holds the state of one
`client.get(...)` or the like. The `Call` decides how to sign and whether to retry.
"""
