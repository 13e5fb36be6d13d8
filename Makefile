# Each target sets up what it needs in $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN = $(abspath $(VENV))/bin
# In any other editable mode, twistd does not find the plugins.
INSTALL = $(BIN)/pip install --quiet --disable-pip-version-check \
	--config-settings editable_mode=compat --editable
BUILD_INPUTS = setup.cfg setup.py $(wildcard twisted_oboe/engine/c/*/*)

SANITIZERS = -fsanitize=address,undefined -fno-sanitize-recover=all
# CPython frees little at exit, so leaks are found by counting references in the tests.
SANITIZED = SEEDS=40 PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 TWISTED_OBOE_ENGINE=c
VECTORS = $(BIN)/python -c "from twisted_oboe.engine._c_engine import *; print(*choose_vectors()[:-1])"
PARSING = tests/patterns tests/input tests/delivery tests/model tests/parsing tests/tables/test_scan_arrow.py
FUZZ_SECONDS ?= 900
export TWISTED_OBOE_TEST_DATA ?= $(abspath ../shared/data)

.PHONY: demo test released lint sanitize neon fuzz bench wheels

demo: $(VENV)/has-package
	@$(BIN)/python examples/demo.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -n 3 $(ARGS)

released: $(VENV)/has-test
	.ci/released $(BIN)/python $(ARGS)

lint: $(VENV)/has-test $(VENV)/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy

bench: $(VENV)/has-bench
	$(BIN)/python -m benchmarks $(ARGS)

# Each choice of vectors gets the engine's tests, and the usual one all that parse. The portable build
# also has the portable scanning of single tokens.
sanitize: $(VENV)/has-test
	set -e; for scanning in OBOE_VECTORS OBOE_PORTABLE; do \
		.ci/instrumented $(BIN)/python build/sanitized gcc $(SANITIZERS) -D$$scanning; \
		for vectors in $$([ $$scanning = OBOE_PORTABLE ] && echo portable || $(VECTORS)); do \
			(cd build/sanitized && $(SANITIZED) LD_PRELOAD=$$(gcc -print-file-name=libasan.so) \
				$(BIN)/python -m pytest -q -n 2 -p no:twisted --capture=sys --engine c --vectors $$vectors \
				tests/engine tests/tables/test_rows.py $$(case $$vectors in (avx2 | neon) echo $(PARSING);; esac)); \
		done; \
	done
	.ci/instrumented $(BIN)/python build/sanitized gcc -fsanitize=thread
	cd build/sanitized && SEEDS=40 TSAN_OPTIONS=halt_on_error=1 setarch -R \
		env LD_PRELOAD=$$(gcc -print-file-name=libtsan.so) $(BIN)/python -m pytest -q -p no:twisted \
		--capture=sys --engine c tests/tables/test_rows.py

neon: $(VENV)/has-test
	.ci/neon $(BIN)/python

fuzz: $(VENV)/has-fuzz
	.ci/instrumented $(BIN)/python build/fuzz clang $(SANITIZERS) -fsanitize=fuzzer-no-link
	mkdir -p build/corpus
	cd build/fuzz && $(SANITIZED) \
		LD_PRELOAD=$$($(BIN)/python -c "import atheris; print(atheris.path())")/asan_with_fuzzer.so \
		$(BIN)/python -m tests.engine.fuzz ../corpus -dict=tests/engine/fuzz.dict -max_len=700 -len_control=0 \
		-artifact_prefix=../ -max_total_time=$(FUZZ_SECONDS)

wheels: $(VENV)/has-wheels
	.ci/wheels $(BIN)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-package: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) .
	@touch $@

$(VENV)/has-%: $(BUILD_INPUTS) | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@touch $@
