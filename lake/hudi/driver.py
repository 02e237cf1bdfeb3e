"""Runs Hudi's table services for Dredge, one job at a time, in one Spark session.

Dredge speaks JSON lines over the Unix socket in the first argument, so that no setting is on a command line. Each of
its messages says for how long it vouches for this process. Past that, another worker may hold the table.

The jobs call Hudi's write client, as Hudi's SQL procedures do. Those procedures will not serve: archive_commits takes
no lock, and run_compaction cannot take an option whose value holds a comma.
"""

import json
import os
import queue
import signal
import socket
import sys
import threading
import time
from typing import Any, Callable, Dict, List

from py4j.protocol import Py4JJavaError
from pyspark import SparkConf, SparkContext
from pyspark.sql import SparkSession

Message = Dict[str, Any]


class Link:
    """The line to Dredge. When it falls silent, the JVM and all else that spark-submit started are killed."""

    def __init__(self, path: str) -> None:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.connect(path)
        self.orders: "queue.Queue[Message]" = queue.Queue()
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


class Job:
    """One operation on one table."""

    def __init__(self, spark: SparkSession, order: Message) -> None:
        jvm = spark.sparkContext._jvm
        self.hudi = jvm.org.apache.hudi
        self.order = order
        self.nothing = self.hudi.common.util.Option.empty()
        self.table = self.open_table(spark)
        self.check_unchanged()

        options = dict(order["options"])
        # Flink's changelog mode keeps deletes as rows with a mark, which a merge without this would drop.
        if self.hudi.common.table.TableSchemaResolver(self.table).hasOperationField():
            options["hoodie.allow.operation.field"] = "true"
        self.client = self.hudi.HoodieCLIUtils.createHoodieWriteClient(
            spark._jsparkSession, order["path"], jvm.PythonUtils.toScalaMap(options), jvm.scala.Option.empty()
        )
        # With several writers Hudi resets this to LAZY, and then rolls back every write that has no heartbeat.
        for key in ("hoodie.cleaner.policy.failed.writes", "hoodie.clean.failed.writes.policy"):
            self.client.getConfig().getProps().setProperty(key, options[key])

    def open_table(self, spark: SparkSession) -> Any:
        conf = spark._jsparkSession.sessionState().newHadoopConf()
        try:
            conf = self.hudi.hadoop.fs.HadoopFSUtils.getStorageConf(conf)
        except TypeError:
            pass  # Hudi 0.14 has no such class, and takes Hadoop's own.
        return self.hudi.common.table.HoodieTableMetaClient.builder().setConf(conf).setBasePath(self.order["path"]).build()

    def check_unchanged(self) -> None:
        """The options were derived before Spark started. Stale ones could have Hudi delete a new index."""
        properties = self.table.getTableConfig().getProps()
        for key, value in self.order["expected"].items():
            if (properties.getProperty(key) or "") != value:
                raise RuntimeError(f"The writer changed {key} meanwhile.")

    def is_pending(self, instant: str) -> bool:
        return bool(self.table.reloadActiveTimeline().filterPendingCompactionTimeline().containsInstant(instant))

    def compact(self) -> Message:
        instant = self.order["instant"]
        if not self.is_pending(instant):
            return {}
        written = self.merge(instant)
        metadata = written.getCommitMetadata().get()
        self.client.commitCompaction(instant, written if self.order["tableVersion"] >= 9 else metadata, self.nothing)
        return {
            "instant": instant,
            "filesIn": metadata.getTotalLogFilesCompacted(),
            "bytesIn": metadata.getTotalLogFilesSize(),
            "filesOut": metadata.getWriteStats().size(),
            "bytesOut": metadata.fetchTotalBytesWritten(),
        }

    def merge(self, instant: str) -> Any:
        """From 1.1, Hudi declines a plan until the heartbeat of the job that died in it has lapsed."""
        config = self.client.getConfig()
        beats = config.getHoodieClientHeartbeatTolerableMisses() + 1
        deadline = time.monotonic() + beats * config.getHoodieClientHeartbeatIntervalInMs() / 1000
        while True:
            try:
                return self.client.compact(instant)
            except Py4JJavaError as error:
                if "due to heartbeat" not in describe(error) or time.monotonic() > deadline:
                    raise
                time.sleep(2)

    def plan(self) -> Message:
        instant = self.client.scheduleCompaction(self.nothing)
        return {"instant": instant.get()} if instant.isPresent() else {}

    def clean(self) -> Message:
        # Hudi may only finish a clean that was cut off, and plan no new one.
        is_unfinished = not self.table.getActiveTimeline().getCleanerTimeline().filterInflightsAndRequested().empty()
        cleans = [self.client.clean() for _ in range(2 if is_unfinished else 1)]
        return {"filesIn": sum(clean.getTotalFilesDeleted() for clean in cleans if clean is not None)}

    def archive(self) -> Message:
        self.client.archive()
        return {}


def describe(error: Exception) -> str:
    """The first line of each exception, from the outermost to its root."""
    if not isinstance(error, Py4JJavaError):
        return str(error)
    lines: List[str] = []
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


def run(spark: SparkSession, order: Message) -> Message:
    job = Job(spark, order)
    try:
        return {"compact": job.compact, "plan": job.plan, "clean": job.clean, "archive": job.archive}[order["operation"]]()
    finally:
        job.client.close()


def answer(link: Link, work: Callable[[], Message]) -> None:
    try:
        link.send({"result": work()})
    except Exception as error:
        # This raises if the JVM has died, whose own last words then say more than the error.
        SparkContext._jvm.java.lang.System.nanoTime()
        link.send({"error": describe(error)})


def main() -> None:
    link = Link(sys.argv[1])
    try:
        spark = start_spark(link.orders.get())
    except Exception as error:
        link.send({"error": describe(error)})
        return
    answer(link, lambda: table_version(spark))
    for order in iter(link.orders.get, {"operation": "stop"}):
        answer(link, lambda: run(spark, order))
    spark.stop()


if __name__ == "__main__":
    main()
