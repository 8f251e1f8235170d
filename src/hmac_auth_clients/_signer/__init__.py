"""The one place for the clock offset, fresh stamps and the retry decision. It knows no HTTP client."""
