"""Run the cluster benchmark on the test bed: python -m tests.hosts [its options]."""

import sys
import tempfile
from contextlib import closing
from pathlib import Path

from .bed import Bed
from .network import why_not_here

if __name__ == "__main__":
    if reason := why_not_here():
        sys.exit(reason)
    with tempfile.TemporaryDirectory() as folder, closing(Bed(Path(folder))) as bed:
        bed.restore()
        settings = {"spark.executor.memory": "3g"}
        arguments = bed.shared, *sys.argv[1:]
        job = bed.submit(*arguments, script="benchmarks/cluster.py", settings=settings)
        job.ends_with(0, patience=None)
        print(job.last_words)
