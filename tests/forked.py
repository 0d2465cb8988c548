"""Starts our commands as forks of a server that has imported their libraries already.

Each is still a process of its own, on real pipes and through its entry point. Most of a short
command's time is Python's start, which this saves. `support.run` with `env=`, `stdin=` or
`preexec_fn=`, the demo and the cluster's tests start the installed executables instead.

This file is the server and, under a command's name, its client.
"""

import _socket
import marshal
import os
import sys

COMMANDS = ("sugabor", "sugabordecon", "suqfit", "sugaborsc", "suqsyn", "sugaborqc", "suwelltie")
FOLDER = "SUFLOWS_TEST_SERVER"  # the variable that names the folder of the socket and the clients


def call(words, cwd, fds):
    """Run a command on these three descriptors, and return its exit status."""
    link = _socket.socket(_socket.AF_UNIX)
    link.connect(os.path.join(os.environ[FOLDER], "socket"))
    rights = b"".join(fd.to_bytes(4, sys.byteorder) for fd in fds)
    link.sendmsg([b"."], [(_socket.SOL_SOCKET, _socket.SCM_RIGHTS, rights)])
    link.sendall(marshal.dumps((words, cwd, dict(os.environ))))
    link.shutdown(_socket.SHUT_WR)
    status = int(link.recv(16))
    link.close()
    return status


def run(words, raw, cwd=None):
    import subprocess
    import threading
    from contextlib import suppress

    (into, feed), (out, to_out), (err, to_err) = (os.pipe() for _ in range(3))
    found = {}

    def write():
        with suppress(BrokenPipeError), open(feed, "wb") as file:
            file.write(raw)

    def read(fd):
        with open(fd, "rb") as file:
            found[fd] = file.read()

    threads = [threading.Thread(target=write)]
    threads += [threading.Thread(target=read, args=[fd]) for fd in (out, err)]
    for thread in threads:
        thread.start()
    try:
        status = call(words, str(cwd or os.getcwd()), (into, to_out, to_err))
    finally:
        for fd in (into, to_out, to_err):
            os.close(fd)
    for thread in threads:
        thread.join()
    return subprocess.CompletedProcess(words, status, found[out], found[err])


def start(folder):
    """Start a server, which ends with its stdin, and put the clients in `folder`/bin."""
    import subprocess

    os.environ[FOLDER] = folder
    os.mkdir(f"{folder}/bin")
    for name in COMMANDS:
        with open(os.open(f"{folder}/bin/{name}", os.O_CREAT | os.O_WRONLY, 0o755), "w") as file:
            file.write(f'#!/bin/sh\nexec "{sys.executable}" -IS "{__file__}" {name} "$@"\n')
    server = subprocess.Popen([sys.executable, __file__], stdin=-1, stdout=-1)
    assert server.stdout.readline() == b"ready\n"
    return server


def _supervise(link):
    import signal
    import socket

    from sugabor._commands import entry

    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    fds = socket.recv_fds(link, 1, 3)[1]
    sys.argv, cwd, env = marshal.loads(link.makefile("rb").read())
    if child := os.fork():
        for fd in fds:
            os.close(fd)
        link.sendall(b"%d" % os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
        os._exit(0)
    link.close()
    for target, fd in enumerate(fds):
        os.dup2(fd, target)
        os.close(fd)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    signal.alarm(300)
    try:
        getattr(entry, sys.argv[0])()
    except SystemExit as end:
        sys.stdout.flush()
        os._exit(end.code)


def _serve():
    import gc
    import importlib
    import io
    import pkgutil
    import select
    import signal
    import socket

    from matplotlib.figure import Figure

    import sugabor

    for module in pkgutil.walk_packages(sugabor.__path__, "sugabor."):
        importlib.import_module(module.name)
    figure = Figure(layout="constrained")
    figure.subplots().set_title("loads the fonts")
    figure.savefig(io.BytesIO())
    gc.freeze()
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    address = os.path.join(os.environ[FOLDER], "socket")
    with socket.create_server(address, family=socket.AF_UNIX) as listener:
        print("ready", flush=True)
        while 0 not in select.select([0, listener], [], [])[0]:
            with listener.accept()[0] as link:
                if not os.fork():
                    _supervise(link)


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(call(sys.argv[1:], os.getcwd(), (0, 1, 2)) % 256)
    _serve()
