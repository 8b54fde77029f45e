PYTHON ?= python3
BIN := .venv/bin
export PYSPARK_PYTHON := $(CURDIR)/$(BIN)/python

# Spark's slow tests run on the oldest versions only where they touch what differs between them.
ON_OLDEST := not (bad_ or faults or interrupted or small_caps or refusals or executors_agree \
  or lp_optimum_and or merged_centers)

.PHONY: demo install java test test-cluster test-platforms test-browser test-oldest lint docs generate bench bench-quick zip

demo: install
	$(BIN)/python jobs/export_places.py out/world.csv --world
	$(BIN)/ckmeans-spark fit out/world.csv -o out/world --config conf/world.toml --overwrite

install: .venv/installed java

.venv/installed: pyproject.toml
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv || { sh .ci/system.sh venv && $(PYTHON) -m venv .venv; }
	$(BIN)/pip install --quiet --editable '.[demo,test]'
	touch $@

java:
	@sh .ci/system.sh java

test: install
	$(BIN)/pytest

# Real executors, spark-submit, killed processes and installed wheels;
# then the longest tests on the shared session.
test-cluster: install
	$(BIN)/pytest -m cluster tests/cluster
	$(BIN)/pytest -m slow

# Real components on 127.0.0.1: Spark Connect, a Hive metastore, S3, Airflow and MLflow.
test-platforms: install
	$(BIN)/pip install --quiet --editable '.[platforms]'
	$(BIN)/pytest -m platform tests/platforms

# The report's map, in Chromium.
test-browser: install
	$(BIN)/pip install --quiet --editable '.[browser]'
	@sh .ci/system.sh chromium
	$(BIN)/pytest -m browser tests/report

# The oldest versions that pyproject.toml allows, in an environment of their own.
test-oldest: .venv-oldest/installed java
	PYSPARK_PYTHON=$(CURDIR)/.venv-oldest/bin/python NUMBA_CACHE_DIR=.venv-oldest/numba \
	  .venv-oldest/bin/pytest -p no:cacheprovider \
	  tests/local tests/assignment tests/metrics tests/released tests/backends tests/cli \
	  tests/ml/test_stages.py tests/constraints/test_surfaces.py tests/memberships/test_surfaces.py \
	  -k '$(ON_OLDEST)'

.venv-oldest/installed: pyproject.toml .ci/oldest.txt
	$(PYTHON) -m venv .venv-oldest
	.venv-oldest/bin/pip install --quiet --no-compile --constraint .ci/oldest.txt --editable '.[test]'
	touch $@

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The stub of the Spark stages and the docs' tables, from the declared settings.
generate: .venv/installed
	$(BIN)/python -m tests.ml.test_typing
	$(BIN)/python -m tests.test_docs

# The manual as a site, in site/. A broken link or docstring fails the build.
docs: .venv/installed
	$(BIN)/pip install --quiet --editable '.[docs]'
	$(BIN)/mkdocs build --strict

bench bench-quick: install
	$(BIN)/pip install --quiet --editable '.[bench]'
	$(BIN)/python -m benchmarks $(if $(findstring quick,$@),--quick) $(ONLY)

# The package for spark-submit's --py-files.
zip:
	mkdir -p dist
	$(PYTHON) -m zipfile -c dist/ckmeans_spark.zip ckmeans_spark
