"""Client adapters: freeze the body, hand it over, write the headers, send again. None knows a vendor."""
