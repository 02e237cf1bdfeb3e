"""The four jobs: compact, plan, clean and archive.

They call Hudi's write client, as Hudi's SQL procedures do. Those procedures will not serve: archive_commits takes
no lock, and run_compaction cannot take an option whose value holds a comma.
"""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from file_lock import with_careful_lock
from pyspark.sql import SparkSession

# Spark 3.5 still runs on Python 3.8, which has no dict[...].
if TYPE_CHECKING:
    Message = dict[str, Any]

STREAMING = "hoodie.metadata.streaming.write.enabled"
# Between a writer's choice of a time or of a log file, and the file on the store that shows it.
SECONDS_TO_SHOW = 3


class Job:
    """One operation on one table."""

    def __init__(self, spark: SparkSession, order: Message) -> None:
        jvm = spark.sparkContext._jvm
        self.hudi = jvm.org.apache.hudi
        self.order = order
        self.hudi_version: int = self.hudi.common.table.HoodieTableVersion.current().versionCode()
        self.hadoop_path = jvm.org.apache.hadoop.fs.Path
        self.hadoop_conf = spark._jsc.hadoopConfiguration()
        self.nothing = self.hudi.common.util.Option.empty()
        self.table = self.open_table(spark)
        self.check_unchanged()

        options = with_careful_lock(dict(order["options"]))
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
        return (
            self.hudi.common.table.HoodieTableMetaClient.builder().setConf(conf).setBasePath(self.order["path"]).build()
        )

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
        self.client.commitCompaction(instant, written if self.hudi_version >= 9 else metadata, self.nothing)
        return {
            "instant": instant,
            "filesIn": metadata.getTotalLogFilesCompacted(),
            "bytesIn": metadata.getTotalLogFilesSize(),
            "filesOut": metadata.getWriteStats().size(),
            "bytesOut": metadata.fetchTotalBytesWritten(),
        }

    def merge(self, instant: str) -> Any:
        """From 1.1, Spark opens its commit to the metadata table as the merge begins, outside the lock. A writer that
        does not, as Flink, takes that for a failed commit and rolls it back. With streaming off, Dredge would do the
        same to a Spark writer's. So it is off for the merge alone: the commit then opens and ends under the lock."""
        if self.hudi_version < 9:
            return self.client.compact(instant)
        self.undo_earlier_try(instant)
        metadata = self.client.getConfig().getMetadataConfig()
        streams = metadata.isStreamingWriteEnabled()
        metadata.setValue(STREAMING, "false")
        try:
            return self.client.compact(instant)
        finally:
            metadata.setValue(STREAMING, str(streams).lower())

    def undo_earlier_try(self, instant: str) -> None:
        """As Hudi does before it merges, once the heartbeat of the job that died has lapsed."""
        config = self.client.getConfig()
        beats = config.getHoodieClientHeartbeatTolerableMisses() + 1
        deadline = time.monotonic() + beats * config.getHoodieClientHeartbeatIntervalInMs() / 1000
        while not self.client.getHeartbeatClient().isHeartbeatExpired(instant):
            if time.monotonic() > deadline:
                raise RuntimeError(f"Another job is running the plan {instant}: its heartbeat goes on.")
            time.sleep(2)

        context = self.client.getEngineContext()
        table = self.hudi.table.HoodieSparkTable.create(config, context)
        begun = table.getInstantGenerator().getCompactionInflightInstant(instant)
        if not table.getActiveTimeline().containsInstant(begun):
            return
        unfinished = self.client.getTableServiceClient().getPendingRollbackInfo(table.getMetaClient(), instant, False)
        if unfinished.isPresent():
            table.rollback(context, unfinished.get().getRollbackInstant().requestedTime(), begun, False, False)
            table.getActiveTimeline().revertInstantFromInflightToRequested(begun)
        else:
            table.rollbackInflightCompaction(begun, self.client.getTransactionManager())

    def writes_in_flight(self) -> list[str]:
        pending = self.table.reloadActiveTimeline().getWriteTimeline().filterInflightsAndRequested().getInstants()
        writes = [one for one in pending if one.getAction() != "compaction"]
        return sorted(one.requestedTime() if self.hudi_version >= 8 else one.getTimestamp() for one in writes)

    def has_markers(self, instants: list[str]) -> bool:
        """Hudi leaves a marker before it touches a file."""
        folders = [self.hadoop_path(f"{self.order['path']}/.hoodie/.temp/{instant}") for instant in instants]
        return any(folder.getFileSystem(self.hadoop_conf).exists(folder) for folder in folders)

    def plan(self) -> Message:
        """Dredge chose its terms before Spark started, and a write may have begun since. See planning.ts."""
        terms = self.order.get("terms")
        instant = terms and terms.get("instant")
        if terms and not instant and self.order["tableVersion"] > 6:
            # A write that begins from now on is newer than the plan, and an older one has time to show.
            instant = self.client.createNewInstantTime(True)
            time.sleep(SECONDS_TO_SHOW)
        idle = terms["inFlight"] if terms and self.order["tableVersion"] == 6 else []
        if terms and (self.writes_in_flight() != terms["inFlight"] or self.has_markers(idle)):
            return {"isOverlapped": True}

        if not instant:
            made = self.client.scheduleCompaction(self.nothing)
            return {"instant": made.get()} if made.isPresent() else {}
        if not self.client.scheduleCompactionAtInstant(instant, self.nothing):
            return {}
        if not idle:
            return {"instant": instant}
        time.sleep(SECONDS_TO_SHOW)
        # Markers go when their write commits, so they are looked for first.
        has_woken = self.has_markers(idle) or not set(idle) <= set(self.writes_in_flight())
        return {"instant": instant, "isOverlapped": has_woken}

    def clean(self) -> Message:
        # Hudi may only finish a clean that was cut off, and plan no new one.
        is_unfinished = not self.table.getActiveTimeline().getCleanerTimeline().filterInflightsAndRequested().empty()
        cleans = [self.client.clean() for _ in range(2 if is_unfinished else 1)]
        return {"filesIn": sum(clean.getTotalFilesDeleted() for clean in cleans if clean is not None)}

    def archive(self) -> Message:
        self.client.archive()
        return {}


@contextmanager
def finding(spark: SparkSession, path: str) -> Iterator[None]:
    """To Dredge a path without a scheme is on the disk, whatever Hadoop's default is."""
    conf = spark._jsc.hadoopConfiguration()
    usual = conf.get("fs.defaultFS")
    if path.startswith("/"):
        conf.set("fs.defaultFS", "file:///")
    try:
        yield
    finally:
        conf.set("fs.defaultFS", usual)


def run(spark: SparkSession, order: Message) -> Message:
    with finding(spark, order["path"]):
        job = Job(spark, order)
        steps = {"compact": job.compact, "plan": job.plan, "clean": job.clean, "archive": job.archive}
        try:
            return steps[order["operation"]]()
        finally:
            job.client.close()
