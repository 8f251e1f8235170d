"""`Template`, which signs and verifies by rules given as format strings, and those strings' compiler."""
