PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet $(PIP_OPTIONS)
PACKAGE := --editable '.[aiohttp,httpx2,redis,rfc9421]'
TEST_PACKAGES ?= --group test --group vendors --group stacks
WORKERS ?= --numprocesses 3 --dist worksteal
NGINX := $(VENV)-servers/nginx

.PHONY: demo test test-full test-sdks test-servers lint bench dist

demo: $(VENV)/.base
	@$(BIN)/python examples/demo.py

test: $(VENV)/.test
	$(BIN)/python -m pytest $(WORKERS) $(TESTS)

test-full: $(VENV)/.test
	$(BIN)/python -m pytest $(WORKERS) --full

test-sdks: $(VENV)-sdks/.ready
	WITH_SDKS=1 $(VENV)-sdks/bin/python -m pytest --noconftest tests/sdks

# Where the system has an nginx, it comes first on PATH.
test-servers: $(VENV)-servers/.ready
	command -v nginx >/dev/null || test -x $(NGINX)/usr/sbin/nginx || bash tests/servers/fetch_nginx.sh $(NGINX)
	PATH="$$PATH:$(abspath $(NGINX))/usr/sbin" WITH_SERVERS=1 \
		$(VENV)-servers/bin/python -m pytest --confcutdir tests/servers tests/servers

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict src
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

# Each package is installed with no extras in a new environment, and run away from the checkout.
dist: $(VENV)/.dist
	rm -rf dist
	$(BIN)/python -m build --quiet
	$(BIN)/twine check --strict dist/*
	set -e; scratch=$$(mktemp -d); trap 'rm -rf "$$scratch"' EXIT; cp examples/demo.py "$$scratch"; \
	for package in "$$PWD"/dist/*; do \
		$(PYTHON) -m venv --clear "$$scratch/venv"; \
		"$$scratch/venv/bin/python" -m pip install --quiet "$$package"; \
		(cd "$$scratch" && venv/bin/python demo.py && venv/bin/hmac-auth --help >/dev/null); \
	done

bench: $(VENV)/.bench
	$(BIN)/python benchmarks/auth_step.py
	$(BIN)/python benchmarks/throughput.py
	$(BIN)/python benchmarks/successes.py
	$(BIN)/python benchmarks/footprint.py
	$(BIN)/python benchmarks/burst.py
	$(BIN)/python benchmarks/fleet.py
	$(BIN)/python benchmarks/rising_nonce.py
	$(BIN)/python benchmarks/refusals.py

$(VENV)/.base: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) 'pip>=25.1'
	$(INSTALL) --editable .
	@touch $@

$(VENV)/.test: $(VENV)/.base
	$(INSTALL) $(PACKAGE) $(TEST_PACKAGES)
	@touch $@

$(VENV)/.lint: $(VENV)/.test
	$(INSTALL) --group lint
	@touch $@

$(VENV)/.dist: $(VENV)/.base
	$(INSTALL) --group dist
	@touch $@

# The vendors' SDKs are large and pinned, so they have an environment of their own. One is on npm.
$(VENV)-sdks/.ready: pyproject.toml tests/sdks/requirements.txt tests/sdks/package.json
	$(PYTHON) -m venv $(VENV)-sdks
	$(VENV)-sdks/bin/python -m pip install --quiet --editable '.[rfc9421]' pytest pytest-timeout -r tests/sdks/requirements.txt
	if command -v npm >/dev/null; then npm install --prefix tests/sdks --ignore-scripts --no-package-lock --silent; fi
	@touch $@

# The real servers are large and pinned too. Half of them are on npm, so this environment needs Node.js.
$(VENV)-servers/.ready: pyproject.toml tests/servers/requirements.txt tests/servers/package.json
	$(PYTHON) -m venv $(VENV)-servers
	$(VENV)-servers/bin/python -m pip install --quiet --editable '.[rfc9421]' pytest pytest-timeout -r tests/servers/requirements.txt
	npm install --prefix tests/servers --ignore-scripts --no-package-lock --no-audit --no-fund --loglevel error
	@touch $@

# httpx-auth would otherwise pull httpx back to an older release.
$(VENV)/.bench: $(VENV)/.base
	$(INSTALL) $(PACKAGE) --group bench
	$(INSTALL) --no-deps httpx-auth
	@touch $@
