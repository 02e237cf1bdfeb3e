"""Hudi's write client, called as the coordinator of Hudi's Flink sink calls it. flink.ts has the settings."""

import json
import os

COLUMNS = {"id": "int", "name": "string", "seq": "long", "ts": "long", "part": "string"}
FIELDS = [{"name": name, "type": ["null", kind], "default": None} for name, kind in COLUMNS.items()]
SCHEMA = json.dumps({"type": "record", "name": "t_record", "namespace": "hoodie.t", "fields": FIELDS})


class Sink:
    def __init__(self, spark, path, options):
        self.jvm = spark._jvm
        self.context = spark._jsc
        self.hudi = self.jvm.org.apache.hudi
        self.nothing = self.hudi.common.util.Option.empty()
        self.version = self.hudi.common.table.HoodieTableVersion.current().versionCode()
        self.payload = options["hoodie.compaction.payload.class"]
        settings = self.jvm.java.util.HashMap(options)
        if options.get("hoodie.metadata.enable") == "true" and "hoodie.write.lock.provider" not in options:
            settings.putAll(self.hudi.client.transaction.lock.FileSystemBasedLockProvider.getLockConfig(path))
            # As `dredge doctor` advises. From 1.1 Flink waits only 6 s, and an overloaded machine needs longer.
            if self.version >= 9 and not os.environ.get("HUDI_SHORT_WAIT"):
                settings.put("hoodie.write.lock.client.num_retries", "1500")

        conf = self.hudi.hadoop.fs.HadoopFSUtils.getStorageConfWithCopy(self.context.hadoopConfiguration())
        tables = self.hudi.common.table.HoodieTableMetaClient
        table = tables.newTableBuilder() if self.version >= 8 else tables.withPropertyBuilder()
        table.setTableType("MERGE_ON_READ").setTableName("t").setRecordKeyFields("id").setPartitionFields("part")
        table.setPayloadClassName(self.payload).setTableCreateSchema(SCHEMA)
        table.setKeyGeneratorClassProp("org.apache.hudi.keygen.SimpleAvroKeyGenerator")
        if self.version >= 9:
            table.setOrderingFields("seq")
        else:
            table.setPreCombineField("seq")
        self.table = table.initTable(conf, path)

        config = self.hudi.config.HoodieWriteConfig.newBuilder().withPath(path).forTable("t").withProps(settings)
        engine = self.hudi.client.common.HoodieSparkEngineContext(self.context)
        self.client = self.hudi.client.SparkRDDWriteClient(engine, config.withSchema(SCHEMA).build())

    def begin(self):
        self.table.reloadActiveTimeline()
        self.instant = self.client.startCommit("deltacommit", self.table)
        self.table.getActiveTimeline().transitionRequestedToInflight("deltacommit", self.instant)
        return self.instant

    def flush(self, rows):
        records = self.jvm.java.util.ArrayList()
        for row in rows:
            records.add(self.record(row))
        self.statuses = self.client.upsert(self.context.parallelize(records, 1), self.instant).cache()
        self.statuses.count()

    def record(self, row):
        avro = self.jvm.org.apache.avro
        schema = avro.Schema.Parser().parse(SCHEMA)
        values = {**row, "ts": -row["seq"], "part": f"p{row['id'] % 2}"}
        text = json.dumps({name: {kind: values[name]} for name, kind in COLUMNS.items()})
        record = avro.generic.GenericDatumReader(schema).read(
            None, avro.io.DecoderFactory.get().jsonDecoder(schema, text)
        )
        key = self.hudi.common.model.HoodieKey(str(row["id"]), values["part"])
        # py4j would hand a small number over as an Integer, so `seq` is beyond those.
        return self.hudi.common.model.HoodieAvroRecord(key, self.jvm.__getattr__(self.payload)(record, row["seq"]))

    def commit(self):
        if not self.client.commit(self.instant, self.statuses):
            raise RuntimeError(f"The commit {self.instant} failed.")

    def schedule(self):
        plan = self.client.scheduleCompaction(self.nothing)
        return plan.get() if plan.isPresent() else None

    def abandon(self, plan):
        """Leaves the plan as a job does that dies while it rolls back an earlier try. From Hudi 1.1."""
        context = self.client.getEngineContext()
        table = self.hudi.table.HoodieSparkTable.create(self.client.getConfig(), context)
        requested = table.getInstantGenerator().getCompactionRequestedInstant(plan)
        begun = table.getActiveTimeline().transitionCompactionRequestedToInflight(requested)
        table.scheduleRollback(context, self.client.createNewInstantTime(True), begun, False, False, False)

    def close(self):
        self.client.close()
