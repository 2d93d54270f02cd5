PYTHON ?= python3
BIN := .venv/bin
FRAMEWORKS := .venv-frameworks/bin
RECIPES := .venv-recipes/bin
LOWEST := .venv-lowest/bin
LIGHT := .venv-light/bin
NEWEST := .venv-newest/bin
# The newest Python that pyproject.toml allows.
NEWEST_PYTHON := 3.14
# Tests that train, or that start and kill many processes.
SLOW := tests/studies tests/test_examples.py tests/test_docs.py tests/nash_bench/tuning \
	tests/nash_bench/engine/test_interruptions.py tests/nash_bench/engine/test_isolation.py \
	tests/nash_bench/sweeps/test_staleness.py tests/nash_bench/test_games_with_state.py \
	tests/nash_agents/sb3 tests/nash_agents/batched tests/nash_agents/test_nights.py \
	tests/nash_agents/test_options.py tests/test_sizes.py tests/test_platforms.py \
	tests/test_ctrl_c.py tests/nash_bench/trainers tests/nash_bench/suites/test_playing.py

.PHONY: compare compare-mappo test test-slow lint test-frameworks test-recipes test-lowest \
	test-light test-newest docs tutorials benchmark results baselines

compare: $(BIN)/.installed-rl  ## options go in ARGS: make compare ARGS="--agents 100"
	$(BIN)/nash-env compare $(ARGS)

compare-mappo: $(RECIPES)/.installed  ## BenchMARL's MAPPO beside two of our learners
	TQDM_DISABLE=1 $(RECIPES)/nash-env compare --agents 4 --rounds 2000 --seeds 3 \
		--learners examples.benchmarl_ppo:MAPPO,adaptive,cala $(ARGS)

test: $(BIN)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal $(addprefix --ignore=,$(SLOW)) $(ARGS)

test-slow: $(BIN)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal $(SLOW) $(ARGS)

lint: $(BIN)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# RLlib pins an older Gymnasium, so the environments' own tests run again at the oldest versions.
test-frameworks: $(FRAMEWORKS)/.installed test-recipes
	$(FRAMEWORKS)/pytest tests/frameworks tests/nash_env/envs \
		tests/nash_env/nights/test_plain_nights.py \
		--ignore tests/frameworks/test_recipes.py $(ARGS)

test-recipes: $(RECIPES)/.installed
	$(RECIPES)/pytest tests/frameworks/test_recipes.py tests/frameworks/test_torchrl.py $(ARGS)

test-lowest: $(LOWEST)/.installed  ## a short subset, at the lowest versions that we allow
	$(LOWEST)/pytest tests/nash_env/games tests/nash_env/numerics tests/nash_env/fleets \
		tests/nash_env/test_game_files.py tests/nash_env/test_catalogue.py \
		tests/nash_env/sets/test_scales.py tests/nash_env/readers/tables/test_file_formats.py \
		tests/nash_env/envs/test_posted_prices.py tests/nash_bench/cli/test_cli.py $(ARGS)

test-newest: $(NEWEST)/.installed  ## a short subset, on the newest Python that we allow
	$(NEWEST)/pytest tests/nash_env/numerics tests/nash_env/system tests/nash_env/dynamic \
		tests/nash_bench/sweeps/test_staleness.py tests/nash_bench/results/test_growing.py \
		tests/nash_bench/cli/test_cli.py tests/nash_env/readers/tables/test_file_formats.py $(ARGS)

docs: $(BIN)/.installed-docs  ## the manual as a site; a broken link or anchor fails it
	rm -rf build/site
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

tutorials: $(BIN)/.installed-dev  ## runs them, and redraws their pictures
	REDRAW=1 $(BIN)/pytest tests/test_docs.py -k draws_its_pictures

test-light: $(LIGHT)/.installed  ## with only what the environments and our learners need
	$(LIGHT)/pytest tests/light $(ARGS)

benchmark: $(BIN)/.installed-bench
	$(BIN)/python scripts/benchmark_speed.py $(ARGS)

results: $(BIN)/.installed-bench
	$(BIN)/python scripts/make_results.py
	$(BIN)/python scripts/benchmark_speed.py --page docs/speed.md

baselines: $(BIN)/.installed-rl  ## plays the suites' baselines again, and replaces their stored runs
	$(BIN)/python scripts/make_results.py --baselines leaderboards

$(BIN)/.installed-%: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e ".[$*]"
	touch $@

$(FRAMEWORKS)/.installed: pyproject.toml tests/frameworks/requirements.txt
	test -x $(FRAMEWORKS)/python || $(PYTHON) -m venv .venv-frameworks
	$(FRAMEWORKS)/python -m pip install --quiet -r tests/frameworks/requirements.txt -e ".[rl]"
	touch $@

# The oldest Matplotlib sets off warnings in a newer pyparsing.
$(LOWEST)/.installed: pyproject.toml
	test -x $(LOWEST)/python || $(PYTHON) -m venv .venv-lowest
	sed -n '/^dependencies/,/^]/s/ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > .venv-lowest/pins.txt
	$(LOWEST)/python -m pip install --quiet --no-compile -c .venv-lowest/pins.txt -e . \
		pytest openpyxl "pyparsing<3.3"
	touch $@

$(NEWEST)/.installed: pyproject.toml
	test -x $(NEWEST)/python || python$(NEWEST_PYTHON) -m venv .venv-newest 2>/dev/null || \
		micromamba create --yes --quiet --prefix ./.venv-newest --channel conda-forge \
		python=$(NEWEST_PYTHON) pip
	$(NEWEST)/python -m pip install --quiet --no-compile -e . pytest openpyxl
	touch $@

$(LIGHT)/.installed: pyproject.toml constraints.txt requirements-light.txt
	$(PYTHON) -m venv --clear .venv-light
	$(LIGHT)/python -m pip install --quiet --no-compile -c constraints.txt \
		-r requirements-light.txt pytest
	$(LIGHT)/python -m pip install --quiet --no-deps -e .
	touch $@

$(RECIPES)/.installed: pyproject.toml tests/frameworks/recipes.txt tests/frameworks/recipes-no-deps.txt
	test -x $(RECIPES)/python || $(PYTHON) -m venv .venv-recipes
	$(RECIPES)/python -m pip install --quiet --no-compile -r tests/frameworks/recipes.txt -e .
	$(RECIPES)/python -m pip install --quiet --no-deps -r tests/frameworks/recipes-no-deps.txt
	touch $@
