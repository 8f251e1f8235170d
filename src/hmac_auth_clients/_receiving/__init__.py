"""The receiving side: the verifier, the code that all guards share, and the ASGI and WSGI middleware."""
