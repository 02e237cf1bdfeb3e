"""Runs Hudi's table services for Dredge, one job at a time, in one Spark session.

Dredge speaks JSON lines over the Unix socket in the first argument, so that no setting is on a command line. Each of
its messages says for how long it vouches for this process. Past that, another worker may hold the table.
"""

from __future__ import annotations

import json
import os
import queue
import signal
import socket
import sys
import threading
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from jobs import run
from py4j.protocol import Py4JJavaError
from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

if TYPE_CHECKING:
    from jobs import Message


class Link:
    """The line to Dredge. When it falls silent, the JVM and all else that spark-submit started are killed."""

    def __init__(self, path: str) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(path)
        self.orders: queue.Queue[Message] = queue.Queue()
        threading.Thread(target=self.listen, daemon=True).start()

    def listen(self) -> None:
        try:
            for line in self.socket.makefile(encoding="utf-8"):
                message = json.loads(line)
                self.socket.settimeout(message["vouchedSeconds"])
                if "order" in message:
                    self.orders.put(message["order"])
        finally:
            os.killpg(0, signal.SIGKILL)

    def send(self, message: Message) -> None:
        self.socket.sendall(json.dumps(message).encode() + b"\n")


def describe(error: Exception) -> str:
    """The first line of each exception, from the outermost to its root."""
    if not isinstance(error, Py4JJavaError):
        return str(error)
    lines: list[str] = []
    cause = error.java_exception
    while cause is not None and len(lines) < 8:
        lines.append(cause.toString().split("\n")[0])
        cause = cause.getCause()
    return ": ".join(line for index, line in enumerate(lines) if not any(line in outer for outer in lines[:index]))


def start_spark(order: Message) -> SparkSession:
    SparkContext._ensure_initialized()
    jvm = SparkContext._jvm
    jvm.java.util.TimeZone.setDefault(jvm.java.util.TimeZone.getTimeZone(order["zone"]))
    conf = SparkConf().setAll(order["settings"].items())
    # Only now is the master known, since the user's spark-submit may choose it.
    master = conf.get("spark.master", "local[*]")
    if master == "local[*]":
        conf.setMaster(f"local[{order['cores']}]")
    for key, value in {**order["defaults"], **(order["localDefaults"] if master.startswith("local") else {})}.items():
        conf.setIfMissing(key, value)
    spark = SparkSession.builder.appName("dredge").config(conf=conf).getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    return spark


def table_version(spark: SparkSession) -> Message:
    """The table version that the Hudi on the class path writes; none if there is no Hudi."""
    try:
        current = spark.sparkContext._jvm.org.apache.hudi.common.table.HoodieTableVersion.current()
    except TypeError:
        return {}
    return {"tableVersion": current.versionCode()}


def answer(link: Link, work: Callable[[], Message]) -> None:
    try:
        link.send({"result": work()})
    except Exception as error:  # noqa: BLE001 - Dredge is told of every failure.
        # This raises if the JVM has died, whose own last words then say more than the error.
        SparkContext._jvm.java.lang.System.nanoTime()
        link.send({"error": describe(error)})


def main() -> None:
    link = Link(sys.argv[1])
    try:
        spark = start_spark(link.orders.get())
    except Exception as error:  # noqa: BLE001 - Dredge is told of every failure.
        link.send({"error": describe(error)})
        return
    answer(link, lambda: table_version(spark))
    for order in iter(link.orders.get, {"operation": "stop"}):
        answer(link, partial(run, spark, order))
    spark.stop()


if __name__ == "__main__":
    main()
