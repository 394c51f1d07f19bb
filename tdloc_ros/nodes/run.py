"""A node's process, from start to exit. Nothing heavy is imported here before `run_node` has prepared for it."""

import gc
import os
import pkgutil
import re
import signal
import socket
import sys
import threading
from collections.abc import Callable

from tdloc_ros.model.errors import InputError

# On matrices this small, BLAS workers do nothing but spin. Each library reads its variable once, as it loads.
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


def run_node(name: str) -> int:
    """Run the node of that name until it is interrupted or exits, and return the exit status."""
    if {"-h", "--help"} & set(sys.argv):
        print(f"usage: {name} --ros-args [--params-file FILE] [-p NAME:=VALUE]...    (see docs/parameters.md)")
        return 0
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))

    # A signal only sets a flag, so it may come at any moment, and twice (from the terminal and from launch).
    # rclpy's own handlers would pull the context from under whatever is running.
    interrupts: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: interrupts.append(received))

    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    make_node = pkgutil.resolve_name(f"tdloc_ros.nodes.{name}.node:{name.title()}Node")
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        return _refuse(name, _one_line(error))
    try:
        node = make_node()
    except InputError as error:
        return _refuse(name, str(error))

    gc.freeze()  # a full collection would walk every imported module, and stall a ping
    executor = node.executor or SingleThreadedExecutor()
    executor.add_node(node)
    _call_on_signal(executor.wake)
    try:
        while not interrupts:
            try:
                executor.spin_once()
            except Exception as error:  # whatever one message did, the next gets its turn
                node.log.failure(error)
    finally:
        executor.shutdown(timeout_sec=0)
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _call_on_signal(wake: Callable[[], None]) -> None:
    """Python's handlers cannot run while the executor waits, so a thread ends that wait."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    signal.set_wakeup_fd(writer.detach())

    def listen() -> None:
        while reader.recv(1):
            wake()

    threading.Thread(target=listen, daemon=True).start()


def _refuse(name: str, reason: str) -> int:
    print(f"{name}: {reason}", file=sys.stderr)
    return 1


def _one_line(error: Exception) -> str:
    """rcl's message on one line, without the places in rcl's source."""
    return " ".join(re.sub(r", at \S+:\d+", "", str(error)).split())


if __name__ == "__main__":
    sys.exit(run_node(sys.argv[1]))
