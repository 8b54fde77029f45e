"""The test bed: a standalone Spark cluster whose master, workers and driver are separate hosts.

They share one folder. The workers' Python has only what the docs ask of executors. The driver has
the package's dependencies, and in its home folder the files that the README's command names.
"""

import os
import re
import shutil
import sys
import sysconfig
import threading
import time
import venv
from pathlib import Path

import pyspark

from ..conftest import ROOT
from .network import Network, shell

WORKERS = ("worker-1", "worker-2", "worker-3")
MASTER_URL = "spark://master:7077"
PYTHON = "/opt/python/bin/python"
# Only a test that has failed waits this many seconds.
PATIENCE = 900

SPARK = Path(pyspark.__file__).parent
PACKAGES = Path(sysconfig.get_path("purelib"))
SITE = f"/opt/python/lib/python{sysconfig.get_python_version()}/site-packages"
ON_WORKERS = ["numpy", "scipy", "pyarrow"]
if pyspark.__version__.startswith("3."):
    ON_WORKERS += ["pandas", "dateutil", "pytz", "six"]

# Short jobs never repay the optimizing compiler, and up to eight JVMs share the machine's cores.
JAVA_OPTIONS = (
    "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:+UnlockDiagnosticVMOptions "
    "-XX:-BytecodeVerificationRemote -Djava.net.preferIPv4Stack=true"
)
# With all of these set, no S3 client looks anywhere else for a region or for credentials.
AWS = {
    "AWS_ENDPOINT_URL": "http://storage:9000",
    "AWS_REGION": "us-east-1",
    "AWS_ACCESS_KEY_ID": "dummy",
    "AWS_SECRET_ACCESS_KEY": "dummy",
    "AWS_EC2_METADATA_DISABLED": "true",
}
SPARK_DEFAULTS = """
spark.ui.enabled false
spark.master.rest.enabled false
# A job begins once all three executors are there, so that each of them gets rows.
spark.cores.max 3
spark.scheduler.minRegisteredResourcesRatio 1
spark.scheduler.maxRegisteredResourcesWaitingTime 900s
"""
LOGGING = """
appender.console.type = Console
appender.console.name = console
appender.console.layout.type = PatternLayout
appender.console.layout.pattern = %d{HH:mm:ss} %p %c{1}: %m%n%ex
rootLogger.level = warn
rootLogger.appenderRef.console.ref = console
logger.tasks.name = org.apache.spark.scheduler.TaskSetManager
logger.tasks.level = info
logger.executors.name = org.apache.spark.scheduler.cluster
logger.executors.level = info
logger.daemons.name = org.apache.spark.deploy
logger.daemons.level = info
"""


class Process:
    """A command on a host. `lines` has what it has printed, and `link_bytes` the count at each."""

    def __init__(self, host, command):
        self._host, self._process = host, host.start(command)
        self.lines, self.link_bytes = [], []
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self._process.stdout as output, self._host.file("output.log").open("a", 1) as log:
            for line in output:
                try:
                    self.link_bytes.append(self._host.link_bytes())
                except (OSError, LookupError):  # The host has been killed.
                    self.link_bytes.append(None)
                self.lines.append(line)
                log.write(line)

    @property
    def printed(self):
        return "".join(self.lines)

    @property
    def last_words(self):
        return "".join(line for line in self.lines if not re.search(r" INFO |^\s+at ", line))[
            -6000:
        ]

    def until(self, has_happened):
        """Wait for something that must happen before the command ends."""
        deadline = time.monotonic() + PATIENCE
        while True:
            is_running = self._reader.is_alive()
            if has_happened():
                return
            assert is_running, f"The command ended too soon:\n{self.last_words}"
            assert time.monotonic() < deadline, f"The command hangs:\n{self.last_words}"
            time.sleep(0.1)

    def until_printed(self, pattern, times=1):
        self.until(lambda: len(re.findall(pattern, self.printed)) >= times)

    def ends_with(self, status, patience=PATIENCE):
        """Wait for the command's end, check its exit status, and return what it printed."""
        self._reader.join(patience)
        assert not self._reader.is_alive(), f"The command hangs:\n{self.last_words}"
        assert self._process.wait() == status, self.last_words
        return self.printed


class Hold:
    """Stops each task on a worker that unpickles the class `kind`. See `holding`."""

    def __init__(self, host, kind):
        self._hold, self._held = (host.file(f"tmp/{n}-{kind.__name__}") for n in ("hold", "held"))
        self._host = host
        self._held.write_text("")
        self._hold.touch()

    def has_task(self):
        return bool(self._held.read_text())

    def kill_task(self):
        shell(f"kill -KILL {self._held.read_text()}", self._host.enter)

    def release(self):
        self._hold.unlink(missing_ok=True)


class Bed:
    """The cluster, with its files in `folder`. Every host has `shared` at the same path."""

    def __init__(self, folder, jars=()):
        self._folder, self.shared = folder, folder / "shared"
        for name in ("shared", "conf", "disks", "dist"):
            (folder / name).mkdir()
        (folder / "conf/spark-defaults.conf").write_text(SPARK_DEFAULTS)
        (folder / "conf/log4j2.properties").write_text(LOGGING)
        venv.create(folder / "python", symlinks=True)
        self._site = folder / "python" / SITE.removeprefix("/opt/python/")
        shutil.copy(Path(__file__).with_name("holding.py"), self._site / "sitecustomize.py")
        # Python compiles what it imports from a zip anew each time, so PySpark's is made a folder.
        shutil.copytree(SPARK / "python/lib", folder / "lib", ignore=lambda *_: ["pyspark.zip"])
        (folder / "lib/pyspark.zip").mkdir()
        (folder / "lib/pyspark.zip/pyspark").symlink_to("/opt/spark")
        shell(f"make -C '{ROOT}' zip PYTHON='{sys.executable}' DIST='{folder}/dist'")
        self._jars = {f"/opt/jars/{jar.name}": jar for jar in jars}
        self.network = Network(folder / "disks", ["master", "driver", "storage", *WORKERS])
        self.hosts, self._daemons = self.network.hosts, {}

    def boot(self, name, packages=None, writable=None):
        """Start a host whose Python has these `packages`, or else all that are installed here."""
        java = Path(os.environ.get("JAVA_HOME") or Path(shutil.which("java")).resolve().parents[1])
        mounts = {path: path for path in (sys.base_prefix, java)} | self._jars
        mounts["/opt/spark"] = SPARK
        mounts["/opt/spark/python/lib"] = self._folder / "lib"
        mounts["/opt/conf"] = self._folder / "conf"
        mounts["/opt/python"] = self._folder / "python"
        if packages is None:
            mounts[SITE] = PACKAGES
        else:
            for source in (path for package in packages for path in PACKAGES.glob(f"{package}*")):
                mounts[f"{SITE}/{source.name}"] = source
                # The mount point lies in a folder that the host cannot write.
                point = self._site / source.name
                point.mkdir(exist_ok=True) if source.is_dir() else point.touch()
        environment = {
            "JAVA_HOME": str(java),
            "JDK_JAVA_OPTIONS": JAVA_OPTIONS,
            "SPARK_HOME": "/opt/spark",
            "SPARK_CONF_DIR": "/opt/conf",
            "SPARK_LOCAL_HOSTNAME": name,
            "PYSPARK_PYTHON": PYTHON,
            "NUMBA_CACHE_DIR": "/opt/kernels",
        }
        environment |= AWS
        environment |= {name: value for name, value in os.environ.items() if "OPENBLAS" in name}
        writable = {self.shared: self.shared} | (writable or {})
        return self.network.boot(name, mounts, writable, environment)

    def restore(self):
        """End any job, mend the network, and start the hosts that are not running."""
        self.network.mend()
        self._boot_driver()
        if "master" not in self._daemons:
            self._start_daemon("master", [], "master.Master").until_printed("elected leader")
        for name in WORKERS:
            if name not in self.hosts or not self.hosts[name].is_up:
                self.start_worker(name)
        for name in WORKERS:
            self._daemons[name].until_printed("Successfully registered")
            for hold in self.hosts[name].file("tmp").glob("hold-*"):
                hold.unlink()

    def _boot_driver(self):
        kernels = Path(os.environ["NUMBA_CACHE_DIR"])
        kernels.mkdir(parents=True, exist_ok=True)
        home = self.boot("driver", writable={"/opt/kernels": kernels}).file("home/user")
        shutil.copytree(self._folder / "dist", home / "dist")
        for script in ("jobs/cluster.py", "benchmarks/cluster.py"):
            (home / script).parent.mkdir()
            shutil.copy(ROOT / script, home / script)

    def start_worker(self, name, packages=ON_WORKERS):
        options = ["--cores", 1, "--memory", "4g", "--work-dir", "/tmp/work", MASTER_URL]
        self._start_daemon(name, packages, "worker.Worker", *options)

    def _start_daemon(self, name, packages, kind, *arguments):
        command = ["/opt/spark/bin/spark-class", f"org.apache.spark.deploy.{kind}", *arguments]
        self._daemons[name] = Process(self.boot(name, packages), command)
        return self._daemons[name]

    def submit(self, *arguments, script="jobs/cluster.py", settings=None, ships_package=True):
        """Start the README's spark-submit command, with these of Spark's `settings` added."""
        command = ["/opt/spark/bin/spark-submit", "--master", MASTER_URL]
        if ships_package:
            command += ["--py-files", "dist/ckmeans_spark.zip"]
        settings = dict(settings or {})
        if self._jars:
            settings |= {f"spark.{r}.extraClassPath": "/opt/jars/*" for r in ("driver", "executor")}
        for name, value in settings.items():
            command += ["--conf", f"{name}={value}"]
        return Process(self.hosts["driver"], [*command, script, *arguments])

    def hold(self, name, kind):
        return Hold(self.hosts[name], kind)

    def kill(self, name):
        """End all processes of a host at once. Its disk is lost, too."""
        self.hosts[name].close()

    def close(self):
        self.network.close()
