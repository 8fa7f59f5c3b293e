PYTHON ?= python3
DEMO_FOR ?= 3min
BIN := .venv/bin
MODELICA := .venv/modelica

.PHONY: bench-fluids test-more test-lowest test-newest bench-events bench-plans bench-externals
.PHONY: demo test test-long check bench bench-ethylene bench-heat-network bench-history bench-ledger bench-methods
.PHONY: bench-modifiers bench-page bench-proof bench-reactors bench-scorecards bench-service bench-splitter bench-transients

demo: .venv/.product
	$(BIN)/rtod demo --for $(DEMO_FOR)

# Many tests wait on a server's clock, so three processes keep two cores busy.
# They start many processes, each of which would compile the source again where Python may not cache it.
test: .venv/.tools
	$(BIN)/python -m compileall -q service models connectors testbed
	$(BIN)/python -m pytest --numprocesses 3 --dist loadfile

test-long: test-more test-lowest test-newest

test-more: .venv/.tools $(MODELICA)/bin/omc
	PATH="$$PATH:$(CURDIR)/$(MODELICA)/bin" $(BIN)/python -m pytest --numprocesses 2 -m long $(TESTS)

test-lowest test-newest: test-%:
	PYTHON=$(PYTHON) .ci/versions $* --numprocesses 2 --dist loadfile $(TESTS)

check: .venv/.tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.peers
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.speed

bench-events: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.events

bench-ethylene: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.ethylene

bench-externals: .venv/.tools $(MODELICA)/bin/omc
	PATH="$$PATH:$(CURDIR)/$(MODELICA)/bin" OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.externals

bench-fluids: .venv/.tools .venv/flowsheet-peers/.installed
	OPENBLAS_NUM_THREADS=1 RTOD_PEERS_PYTHON=.venv/flowsheet-peers/bin/python $(BIN)/python -m benchmarks.fluids.speed
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.fluids.columns
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.fluids.coal_unit

bench-heat-network: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.heat_network

bench-history: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.history

bench-ledger: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.ledger

bench-methods: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.methods

bench-modifiers: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.williams_otto
	$(BIN)/python -m benchmarks.modifiers_live

bench-page: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.page

bench-proof: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.proof

bench-plans: .venv/.peers
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.plans

bench-reactors: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.hydrocracker
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.pygas

bench-scorecards: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.scorecards

bench-service: .venv/.tools
	$(BIN)/python -m benchmarks.service
	$(BIN)/python -m benchmarks.faults

bench-splitter: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.splitter

bench-transients: .venv/.tools
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.transients

$(BIN)/pip:
	$(PYTHON) -m venv .venv

$(MODELICA)/bin/omc: | $(BIN)/pip
	micromamba create --quiet --yes --prefix $(CURDIR)/$(MODELICA) --channel conda-forge omcompiler

.venv/.product: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	touch $@

.venv/.tools: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
	touch $@ .venv/.product

.venv/flowsheet-peers/.installed: | $(BIN)/pip
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/python -m pip install --quiet idaes-pse==2.13.0 neqsim==3.30.1 tespy==0.11.3
	touch $@

.venv/.peers: .venv/.tools
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[peers]'
	touch $@
