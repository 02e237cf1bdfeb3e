"""A Hudi user's own Spark: it writes, plans and reads. One JSON request a line on the socket, one answer a line."""

import json
import socket
import sys

from file_locks import Locks
from flink import Sink
from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
spark.sparkContext.setLogLevel("ERROR")


def write(path, rows, options):
    # One VALUES list needs no Python worker.
    values = ", ".join(
        f"({row['id']}, '{row['name']}', {row['seq']}L, {-row['seq']}L, 'p{row['id'] % 2}')" for row in rows
    )
    frame = spark.sql(f"select * from values {values} as t (id, name, seq, ts, part)").coalesce(1)
    frame.write.format("hudi").options(**options).mode("append").save(path)


def read(path, options):
    frame = spark.read.format("hudi").options(**options).load(path)
    return sorted((row.asDict() for row in frame.select("id", "name", "seq").collect()), key=lambda row: row["id"])


opened = {}


def calling(kind):
    """One object of this class for each table."""

    def call(path, method, args):
        if method == "open":
            opened[path] = kind(spark, path, *args)
            return None
        return getattr(opened[path], method)(*args)

    return call


ORDERS = {"write": write, "read": read, "sink": calling(Sink), "locks": calling(Locks)}

link = socket.socket(socket.AF_UNIX)
link.connect(sys.argv[1])
for line in link.makefile():
    request = json.loads(line)
    try:
        reply = {"result": ORDERS[request.pop("do")](**request)}
    except Exception as error:  # noqa: BLE001 - The test is told of every failure.
        reply = {"error": "\n".join(str(error).split("\nCaused by")[-1].split("\n")[:40])}
    link.sendall(json.dumps(reply).encode() + b"\n")
