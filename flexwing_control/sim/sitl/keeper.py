"""Runs the firmware on a network of its own, and clears up after it however its owner ends.

ArduPlane opens its RC and physics ports on every interface, and no option changes that. So it
runs in a network namespace that has only loopback, and the owner gets sockets made in there.

This is a script that imports nothing of the package. Its arguments are its line to the owner, as
a file descriptor, and the folder to run in. In turn, it
1. sends the sockets, with why it could not make the namespace (as JSON, "" if it could);
2. reads the command (JSON) and runs it;
3. sends the exit status, or why it would not start (JSON), if the firmware ends;
4. kills the firmware and removes the folder, once the owner has closed the line or died.
"""

import ctypes
import fcntl
import json
import os
import shutil
import signal
import socket
import struct
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

LOG = "firmware.log"
SOCKET_KINDS = (socket.SOCK_DGRAM, socket.SOCK_DGRAM, socket.SOCK_STREAM, socket.SOCK_STREAM)

# From Linux's headers.
CLONE_NEWUSER, CLONE_NEWNET = 0x10000000, 0x40000000
SIOCSIFFLAGS, IFF_UP = 0x8914, 1
PR_SET_PDEATHSIG = 1


def leave_the_network() -> str:
    """Move to a namespace with only loopback. Return why that failed, or an empty string."""
    if sys.platform != "linux":
        return "only Linux has network namespaces"
    if [name for _, name in socket.if_nameindex()] == ["lo"]:
        return ""
    libc = ctypes.CDLL(None, use_errno=True)
    user, group = os.geteuid(), os.getegid()
    try:
        if libc.unshare(CLONE_NEWNET) != 0:  # without root, it takes a user namespace as well
            # In two steps, so that a user namespace without rights leaves the network working.
            if libc.unshare(CLONE_NEWUSER) != 0:
                return os.strerror(ctypes.get_errno())
            Path("/proc/self/setgroups").write_text("deny")
            Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
            Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
            if libc.unshare(CLONE_NEWNET) != 0:
                return os.strerror(ctypes.get_errno())
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as any_socket:
            fcntl.ioctl(any_socket, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    except OSError as error:
        return error.strerror or str(error)
    return ""


def _die_with_the_keeper() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)


def _tell(owner: socket.socket, news: object) -> None:
    with suppress(OSError):  # it has gone
        owner.sendall(json.dumps(news).encode() + b"\n")


def keep(owner: socket.socket, folder: Path) -> None:
    obstacle = leave_the_network()
    sockets = [socket.socket(socket.AF_INET, kind) for kind in SOCKET_KINDS]
    socket.send_fds(owner, [json.dumps(obstacle).encode()], [each.fileno() for each in sockets])
    for each in sockets:
        each.close()
    orders = owner.makefile("rb")
    if not (command := orders.readline()):
        return
    try:
        with (folder / LOG).open("ab") as log:
            firmware = subprocess.Popen(
                json.loads(command),
                cwd=folder,
                stdout=log,
                stderr=log,
                start_new_session=True,  # so that what a wrapper script starts is killed with it
                preexec_fn=_die_with_the_keeper,
            )
    except OSError as error:
        _tell(owner, error.strerror)
        orders.read()
        return
    try:
        threading.Thread(target=lambda: _tell(owner, firmware.wait()), daemon=True).start()
        orders.read()
    finally:
        with suppress(ProcessLookupError):  # while it waits for physics, it ignores SIGTERM
            os.killpg(firmware.pid, signal.SIGKILL)
        firmware.wait()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    try:
        with suppress(ConnectionError):
            keep(socket.socket(fileno=int(sys.argv[1])), Path(sys.argv[2]))
    finally:
        shutil.rmtree(sys.argv[2], ignore_errors=True)
