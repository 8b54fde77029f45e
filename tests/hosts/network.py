"""Hosts on one machine, each with its own network address, processes and files.

A host is a set of Linux namespaces, and its one link goes to a bridge in a namespace of its own.
Nothing is routed beyond that bridge, and nothing is added to the machine's own network or mounts.

The namespaces have no names. Each lasts as long as its first process, which ends when its input
from this process closes. So however this process ends, the kernel removes them with all they hold.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

UNSHARE = ["unshare", "--net", "--mount", "--uts", "--pid", "--fork", "--kill-child"]
PATH = "/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin"
SYSTEM_FOLDERS = ("/usr", "/etc", "/bin", "/sbin", "/lib", "/lib64")
SWITCH = """
ip link add switch type bridge
ip link set switch up
nft -f - <<END
table bridge faults {
  set cut { type ifname; }
  chain forward {
    type filter hook forward priority 0
    iifname @cut drop
    oifname @cut drop
  }
}
END
"""


def shell(script, prefix=()):
    """Run a script, and return what it printed."""
    command = [*prefix, "sh", "-ec", script]
    done = subprocess.run(command, capture_output=True, text=True, env={"PATH": PATH}, check=False)
    if done.returncode:
        raise OSError(f"{done.stderr.strip()} (status {done.returncode})")
    return done.stdout


def why_not_here():
    """Return why this machine cannot make hosts, or None if it can."""
    if sys.platform != "linux" or os.geteuid() != 0:
        return "Making network namespaces needs root on Linux."
    for tool in ("unshare", "nsenter", "ip", "nft"):
        if shutil.which(tool, path=PATH) is None:
            return f"`{tool}` is missing. Install util-linux, iproute2 and nftables."
    try:
        shell(
            f"{SWITCH}\nip link add one type veth peer name two\nmount -t proc proc /proc", UNSHARE
        )
    except OSError as error:
        return f"This machine refuses namespaces or a bridge: {error}"
    return None


class Namespaces:
    """New namespaces, set up by a `script`, whose processes see only the folder `root`."""

    def __init__(self, script, root="/"):
        self._holder = psutil.Popen(
            [*UNSHARE, "sh", "-ec", f"{script}\nexec chroot {root} sh -c 'echo up; exec cat'"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env={"PATH": PATH},
            start_new_session=True,
        )
        if (said := self._holder.stdout.readline()) != "up\n":
            raise OSError(said + self._holder.communicate()[0])
        self.pid = self._holder.children()[0].pid
        kinds = ["--net", "--mount", "--uts", "--pid", "--root", "--wd"]
        self.enter = ["nsenter", "--target", str(self.pid), *kinds]

    @property
    def is_up(self):
        return self._holder.poll() is None

    def close(self):
        """Kill every process in them at once, and wait until all are gone."""
        if self.is_up:
            self._holder.communicate()


class Host(Namespaces):
    """A host whose disk is the folder `root`. `mounts` gives the source of each other path."""

    def __init__(self, name, root, mounts, writable, environment):
        self.name, self.root = name, root
        self._environment = {"PATH": PATH, "HOME": "/home/user", "LANG": "C.UTF-8"} | environment
        for folder in ("tmp", "home/user", "proc", "sys", "dev/shm"):
            (root / folder).mkdir(parents=True)
        (root / "dev/fd").symlink_to("/proc/self/fd")
        devices = [f"/dev/{device}" for device in ("null", "zero", "random", "urandom")]
        system = {path: path for path in SYSTEM_FOLDERS if Path(path).exists()}
        writable = {path: path for path in devices} | writable
        script = [f"echo {name} >/proc/sys/kernel/hostname"]
        script += [self._mount(*each, "ro") for each in (system | mounts).items()]
        script += [self._mount(*each, "rw") for each in writable.items()]
        quoted = shlex.quote(str(root))
        script += [f"mount -t proc proc {quoted}/proc", f"mount -t sysfs -o ro sysfs {quoted}/sys"]
        super().__init__("\n".join(script), quoted)

    def _mount(self, path, source, mode):
        target = self.file(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        if Path(source).is_dir():
            target.mkdir(exist_ok=True)
        else:
            target.touch()
        return shlex.join(["mount", "--bind", "-o", mode, str(source), str(target)])

    def file(self, path):
        """Return where this machine has a path of the host's own disk."""
        return self.root / str(path).lstrip("/")

    def start(self, command, output=subprocess.PIPE):
        """Start a command in the host's home folder."""
        return subprocess.Popen(
            [*self.enter, "env", "--chdir=/home/user", *map(str, command)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            env=self._environment,
            start_new_session=True,
        )

    def run(self, *command):
        """Run a command, and return its exit status and what it printed."""
        process = self.start(command)
        printed = process.communicate()[0]
        return process.returncode, printed

    def link_bytes(self):
        """Return how many bytes the host has received and sent on its link."""
        for line in Path(f"/proc/{self.pid}/net/dev").read_text().splitlines():
            device, _, counters = line.partition(":")
            if device.strip() == "eth0":
                return int(counters.split()[0]) + int(counters.split()[8])
        raise LookupError(f"{self.name} has no link.")


class Network:
    """A bridge for the hosts of these `names`, whose disks are kept in `folder`."""

    def __init__(self, folder, names):
        self._folder, self._boots, self.hosts = folder, 0, {}
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        lines = [f"{address} {name}\n" for name, address in self.addresses.items()]
        (folder / "hosts").write_text("".join(["127.0.0.1 localhost\n", *lines]))
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        self._links = {}
        self._switch = Namespaces(SWITCH)

    def boot(self, name, mounts, writable, environment):
        """Start a host with an empty disk, in place of any earlier one of that name."""
        if name in self.hosts:
            self.hosts[name].close()
        self._boots += 1
        link = self._links[name] = f"link{self._boots}"
        names = {f"/etc/{file}": self._folder / file for file in ("hosts", "nsswitch.conf")}
        root = self._folder / f"{name}.{self._boots}"
        host = self.hosts[name] = Host(name, root, mounts | names, writable, environment)
        address = self.addresses[name]
        # A host keeps its hardware address, so that the others find it at once after a restart.
        hardware = f"02:00:00:00:00:{int(address.rpartition('.')[2]):02x}"
        self._on_switch(
            f"ip link add {link} type veth peer name eth0 address {hardware} netns {host.pid}\n"
            f"ip link set {link} master switch up"
        )
        up = f"ip link set lo up; ip address add {address}/24 dev eth0; ip link set eth0 up"
        shell(up, host.enter)
        return host

    def _on_switch(self, script):
        shell(script, ["nsenter", "--target", str(self._switch.pid), "--net"])

    def cut(self, name):
        """Drop every packet to and from a host, with no word to either side."""
        self._on_switch(f"nft add element bridge faults cut {{ {self._links[name]} }}")

    def mend(self):
        self._on_switch("nft flush set bridge faults cut")

    def close(self):
        for namespaces in (*self.hosts.values(), self._switch):
            namespaces.close()
