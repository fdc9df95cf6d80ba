"""Two hosts on one machine: network namespaces whose only link leads to each other. Needs root."""

import os
import shutil
import signal
import subprocess
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

ADDRESSES = ("10.213.0.1", "10.213.0.2")
NAMES = ("first", "second")
LINK = "wire"
SETTINGS = {
    "pml": "ob1",
    "btl": "self,tcp",
    "btl_tcp_if_include": LINK,
    "oob_tcp_if_include": LINK,
    # A silent host is given up after seconds, where the defaults take minutes.
    "oob_tcp_keepalive_time": 1,
    "oob_tcp_keepalive_intvl": 1,
    "oob_tcp_keepalive_probes": 3,
}
# In the place of ssh. Each host has a name and a folder for Open MPI's session of its own.
LOGIN = """#!/bin/sh
case $1 in
{cases}
*) echo "$1 is not one of the two hosts" >&2; exit 1 ;;
esac
shift
export TMPDIR="{folder}/$name"
exec {ip} netns exec "$space" unshare --uts sh -c "hostname $name && $*"
"""


def ip_program():
    return shutil.which("ip", path=os.environ.get("TANRED_IPROUTE")) or "ip"


def ip(*words):
    done = subprocess.run([ip_program(), *words], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"ip {' '.join(words)}: {done.stderr}")
    return done.stdout


@dataclass
class Hosts:
    spaces: list[str]
    folder: Path

    def inside(self, host):
        return [ip_program(), "netns", "exec", self.spaces[host]]

    @property
    def launcher(self):
        """The words before a command that is to run with one rank on each host."""
        settings = SETTINGS | {"plm_rsh_agent": self.folder / "login"}
        named = ["unshare", "--uts", "sh", "-c", f'hostname {NAMES[0]} && exec "$@"', "sh"]
        mpirun = ["mpirun", "--allow-run-as-root", "--bind-to", "none", "-H", ",".join(ADDRESSES)]
        options = [str(word) for pair in settings.items() for word in ("--mca", *pair)]
        scratch = ["env", f"TMPDIR={self.folder / NAMES[0]}"]
        return [*self.inside(0), *named, *scratch, *mpirun, *options]


def _remove(space):
    """A namespace lives on, unseen, while any process is in it."""
    try:
        for pid in ip("netns", "pids", space).split():
            with suppress(ProcessLookupError):
                os.kill(int(pid), signal.SIGKILL)
    finally:
        ip("netns", "delete", space)


def _delayed_link(hosts, milliseconds, stack):
    """Tap devices joined through VDE's wirefilter, which works on kernels without netem."""
    hub = hosts.folder / "hub"
    for space in hosts.spaces:
        ip("-n", space, "tuntap", "add", LINK, "mode", "tap")
    commands = (
        ["vde_switch", "--hub", "--tap", LINK, "--sock", hub],
        ["wirefilter", "-v", f"{hub}:tap://{LINK}", "-d", str(milliseconds)],
    )
    for host, command in enumerate(commands):
        # Both programs end when their input does.
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
        process = stack.enter_context(subprocess.Popen([*hosts.inside(host), *command], **pipes))
        stack.callback(process.kill)
        _wait_for((hub / "ctl").exists, "vde_switch")


def _wait_for(condition, what):
    deadline = time.monotonic() + 30
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"{what} did not come up")
        time.sleep(0.02)


@contextmanager
def two_hosts(delay_ms=0):
    """A delay, which holds each way, needs Debian's vde-switch and vde-wirefilter."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="tanred-")))
        hosts = Hosts([f"{folder.name}-{name}" for name in NAMES], folder)
        for space, name in zip(hosts.spaces, NAMES, strict=True):
            (folder / name).mkdir()
            ip("netns", "add", space)
            stack.callback(_remove, space)
        if delay_ms:
            _delayed_link(hosts, delay_ms, stack)
        else:
            peer = ["peer", "name", LINK, "netns", hosts.spaces[1]]
            ip("-n", hosts.spaces[0], "link", "add", LINK, "type", "veth", *peer)
        cases = []
        for space, name, address in zip(hosts.spaces, NAMES, ADDRESSES, strict=True):
            ip("-n", space, "address", "add", f"{address}/30", "dev", LINK)
            for device in ("lo", LINK):
                ip("-n", space, "link", "set", device, "up")
            cases.append(f"{address}) space={space} name={name} ;;")
        for space in hosts.spaces:
            _wait_for(lambda at=space: "LOWER_UP" in ip("-n", at, "link", "show", LINK), "the link")
        login = folder / "login"
        login.write_text(LOGIN.format(cases="\n".join(cases), folder=folder, ip=ip_program()))
        login.chmod(0o755)
        yield hosts
