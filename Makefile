# Each target sets up what it needs in this folder. All it takes is Python 3.11 or later, and make.
PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(CURDIR)/node_modules/.bin:$(PATH)
unexport PYTHONDONTWRITEBYTECODE  # the tests start many processes, and each would compile the package again
INSTALL := -m pip install --quiet --disable-pip-version-check
PYTEST := $(BIN)/pytest --numprocesses auto --dist worksteal
SOLIDITY := "contracts/**/*.sol"

.PHONY: demo test test-all lint format contracts reference gas ape slither prove wheel platforms lowest bench pictures lock clean

demo: .venv/.product  ## Deploy, replay and settle a day of the day-ahead market
	@$(BIN)/plugbid replay day-ahead --fallback off-peak --out run-demo --overwrite

test: node_modules/.installed  ## Run the tests, all but the slow ones
	$(PYTEST) -m "not slow"

test-all: test  ## And those too: crashes, long property runs, and the docs' commands
	$(PYTEST) -m slow

lint: node_modules/.installed  ## Check format, lint, types and layers, in Python and Solidity
	$(BIN)/ruff format --check .
	$(BIN)/ruff check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	node_modules/.bin/prettier --check $(SOLIDITY) "proofs/**/*.sol" "scripts/*.*js" "offchain/**/*.js"
	node_modules/.bin/solhint --disc --noPoster --max-warnings 0 $(SOLIDITY)

format: node_modules/.installed
	$(BIN)/ruff check --fix . ; $(BIN)/ruff format .
	node_modules/.bin/prettier --write $(SOLIDITY) "proofs/**/*.sol" "scripts/*.*js" "offchain/**/*.js"

contracts: node_modules/.installed  ## Compile the contracts into the package
	$(BIN)/python scripts/build_contracts.py

reference: .venv/.product  ## Write the pages of commands and keys in docs/reference from the code
	$(BIN)/python -m scripts.reference

gas: node_modules/.installed  ## Write the gas snapshot anew
	PLUGBID_WRITE_SNAPSHOT=1 $(BIN)/pytest tests/gas

ape: .venv-ape/.installed  ## Compile, deploy and test with Ape
	scripts/ape compile
	scripts/ape run deploy
	scripts/ape test

slither: .venv-slither/.installed  ## Static analysis of the contracts
	$(BIN)/python -m scripts.analyse_contracts

prove: .venv-halmos/.installed  ## Prove the guarantees of docs/reference/security.md on the shipped bytecode
	$(PYTEST) --timeout 0 proofs

wheel: node_modules/.installed  ## Install a built wheel elsewhere, and use it there
	$(BIN)/python scripts/check_release.py

platforms: node_modules/.installed  ## See that wheels alone will do, for each Python on each platform
	$(BIN)/python scripts/check_platforms.py

lowest: node_modules/.installed  ## Like wheel, on the lowest versions allowed, and once without the fast signer
	$(BIN)/python scripts/check_release.py lowest

bench: node_modules/.installed  ## Measure everything into docs/benchmarks.md. ONLY="name ..." measures some
	$(BIN)/python -m scripts.bench $(ONLY)

pictures: node_modules/.installed  ## Take the pictures in docs/images anew. It needs Chromium on PATH
	$(BIN)/python scripts/pictures.py

lock: node_modules/.installed  ## Pin the newest versions that the requirements allow
	$(BIN)/uv pip compile $(PIN) pyproject.toml requirements/dev.in --output-file requirements/dev.txt
	$(BIN)/uv pip compile $(PIN) requirements/ape.in --output-file requirements/ape.txt
	$(BIN)/uv pip compile $(PIN) requirements/slither.in --output-file requirements/slither.txt
	$(BIN)/uv pip compile $(PIN) requirements/halmos.in --output-file requirements/halmos.txt
lock: PIN := --quiet --universal --python-version 3.11 --no-header --no-annotate $(UPGRADE)
UPGRADE ?= --upgrade

clean:
	rm -rf .venv .venv-* node_modules .build .cache build dist run-demo

.venv/.product: pyproject.toml requirements/dev.txt
	@echo "Installing plugbid into .venv"
	@$(PYTHON) -m venv .venv
	@$(BIN)/python $(INSTALL) --constraint requirements/dev.txt --editable .
	@$(BIN)/python -m compileall -q offchain
	@touch $@

.venv/.tools: .venv/.product
	$(BIN)/python $(INSTALL) --requirement requirements/dev.txt
	@touch $@

node_modules/.installed: .venv/.tools package-lock.json
	$(BIN)/npm ci --ignore-scripts --loglevel error
	@touch $@

# Ape, Slither and halmos pin other versions of libraries than plugbid does, so each has its own environment.
.venv-%/.installed: requirements/%.txt node_modules/.installed
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python $(INSTALL) --requirement $<
	@touch $@
