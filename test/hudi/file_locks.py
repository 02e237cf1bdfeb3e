"""Hudi's file-system lock providers, its own and Dredge's, to be called one step at a time."""

import sys
from pathlib import Path


class Locks:
    def __init__(self, spark, path):
        sys.path.append(str(Path(__file__).parents[2] / "formats" / "hudi" / "engine"))
        from file_lock import HUDIS, PROVIDER, with_careful_lock

        self.jvm = spark._jvm
        hudi = self.jvm.org.apache.hudi
        stock = hudi.client.transaction.lock.FileSystemBasedLockProvider
        config = hudi.common.config.LockConfiguration(stock.getLockConfig(path))
        conf = hudi.hadoop.fs.HadoopFSUtils.getStorageConfWithCopy(spark._jsc.hadoopConfiguration())
        ours = self.jvm.__getattr__(with_careful_lock({PROVIDER: HUDIS})[PROVIDER])
        self.providers = {"writer": stock(config, conf), "dredge": ours(config, conf)}

    def take(self, who):
        return self.providers[who].tryLock(0, self.jvm.java.util.concurrent.TimeUnit.SECONDS)

    def step(self, who, method):
        getattr(self.providers[who], method)()
