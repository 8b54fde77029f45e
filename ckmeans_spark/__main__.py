"""`python -m ckmeans_spark` is the `ckmeans-spark` command."""

from ._cli.main import run

if __name__ == "__main__":
    run()
