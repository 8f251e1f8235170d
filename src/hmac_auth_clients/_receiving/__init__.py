"""Verifies incoming requests: `Verifier`, the middleware, and what the frameworks' decorators share."""
