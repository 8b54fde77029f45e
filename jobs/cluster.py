"""The job for spark-submit. It takes the arguments of the `ckmeans-spark` command:

spark-submit --py-files dist/ckmeans_spark.zip jobs/cluster.py fit INPUT -o DIR -k 20 --balanced
"""

import sys

try:
    from ckmeans_spark._cli.main import run
except ModuleNotFoundError as error:
    sys.exit(
        f"ckmeans-spark: error: The driver's Python ({sys.executable}) cannot import {error.name}. "
        "Install ckmeans-spark there, or point PYSPARK_DRIVER_PYTHON at a Python that has it."
    )

if __name__ == "__main__":
    run()
