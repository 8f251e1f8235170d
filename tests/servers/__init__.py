"""Our auths against servers that other people wrote. `make test-servers` installs the servers and runs this.

`checks.py` has the tests that every server gets, and each `test_` file starts one family of servers and adds
a user's real work. `programs` holds the code that runs in the servers' own processes.
"""
