"""Code that the rest of the package builds on. Nothing here depends on a vendor or an HTTP client."""
