"""The Spark side of the section `hudi`: makes the table, plays the hand-made job, and reads the rows."""

import json
import sys
from typing import Any

from pyspark.sql import DataFrame, SparkSession

PARTITIONS = 20
BUCKETS = 15
WRITER = {
    "hoodie.table.name": "t",
    "hoodie.datasource.write.table.type": "MERGE_ON_READ",
    "hoodie.datasource.write.recordkey.field": "id",
    "hoodie.datasource.write.partitionpath.field": "part",
    "hoodie.index.type": "BUCKET",
    "hoodie.bucket.index.num.buckets": str(BUCKETS),
    "hoodie.compact.inline": "false",
    "hoodie.compact.inline.max.delta.commits": "1",
    "hoodie.clean.automatic": "false",
    "hoodie.archive.automatic": "false",
    "hoodie.combine.before.upsert": "false",
}
# What the writer and the hand-made job must both say. Dredge reads it from the table.
SHARED = {
    "hoodie.datasource.write.precombine.field": "seq",
    "hoodie.payload.ordering.field": "seq",
    "hoodie.datasource.write.payload.class": "org.apache.hudi.common.model.DefaultHoodieRecordPayload",
    "hoodie.metadata.index.column.stats.enable": "false",
    "hoodie.metadata.index.partition.stats.enable": "false",
    "hoodie.embed.timeline.server": "false",
    "hoodie.write.markers.type": "DIRECT",
}


def rows_of(spark: SparkSession, count: int, seq: int) -> DataFrame:
    """After the first write, each updates a tenth of the rows, in every file group."""
    ids = spark.range(count).where(f"{seq} = 0 or pmod(xxhash64(id, {seq}), 10) = 0")
    values = [f"md5(concat(id, '-', {seq})) as name", f"xxhash64(id, {seq}) / 1e15 as amount"]
    return ids.selectExpr("id", f"{seq}L as seq", *values, f"concat('p', id % {PARTITIONS}) as part")


def make(spark: SparkSession, path: str, count: int, options: dict[str, str]) -> None:
    """A load, two updates, a plan, and two more updates, so that there is something to clean and to archive."""
    for seq in range(5):
        step = {
            "hoodie.datasource.write.operation": "upsert" if seq else "bulk_insert",
            "hoodie.compact.schedule.inline": str(seq == 2).lower(),
        }
        writer = rows_of(spark, count, seq).write.format("hudi").mode("append")
        writer.options(**{**options, **WRITER, **SHARED, **step}).save(path)


def by_hand(spark: SparkSession, path: str, options: dict[str, str]) -> None:
    jvm: Any = spark._jvm
    hudi = jvm.org.apache.hudi
    settings = jvm.PythonUtils.toScalaMap({**options, **SHARED, "hoodie.compact.inline": "false"})
    client = hudi.HoodieCLIUtils.createHoodieWriteClient(spark._jsparkSession, path, settings, jvm.scala.Option.empty())
    written = client.compact(options["plan"])
    is_new = hudi.common.table.HoodieTableVersion.current().versionCode() >= 9
    outcome = written if is_new else written.getCommitMetadata().get()
    client.commitCompaction(options["plan"], outcome, hudi.common.util.Option.empty())
    client.clean()
    client.archive()
    client.close()


def digest(spark: SparkSession, path: str, view: str) -> str:
    rows = spark.read.format("hudi").option("hoodie.datasource.query.type", view).load(path)
    [total] = rows.selectExpr("count(*)", "sum(cast(xxhash64(id, seq, name, amount, part) as decimal(38)))").collect()
    return f"{total[0]} {total[1]}"


def main() -> None:
    order = json.loads(sys.argv[1])
    spark = SparkSession.builder.getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    if order["do"] == "make":
        make(spark, order["path"], order["rows"], order["options"])
    elif order["do"] == "byHand":
        by_hand(spark, order["path"], order["options"])
    else:
        print("digests", json.dumps([digest(spark, path, view) for path, view in order["views"]]))
    spark.stop()


if __name__ == "__main__":
    main()
