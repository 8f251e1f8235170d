"""The schemes for signing protocols that many APIs share, such as OAuth 1.0a, with one module for each."""
