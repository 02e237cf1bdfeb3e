import type { StorageSettings } from "../../../lake/storage/store.js";
import { readHadoopConf, SPARK_PREFIX } from "./hadoop-conf.js";
import { HDFS_KEY, hdfsSettings } from "./hdfs.js";
import { bucketsIn, S3_KEY, s3Settings } from "./s3.js";

/** Whether `storageSettings` reads this key. Some hold secrets. */
export function isStorageKey(key: string): boolean {
  const name = key.startsWith(SPARK_PREFIX) ? key.slice(SPARK_PREFIX.length) : key;
  return S3_KEY.test(name) || HDFS_KEY.test(name);
}

/** From variables, else from Hadoop's keys in `conf`, else in the LAKESOUL_HOME file, else in HADOOP_CONF_DIR. */
export function storageSettings(env: NodeJS.ProcessEnv, conf: Record<string, string> = {}): StorageSettings {
  const hadoop = readHadoopConf(env, conf);
  const settings: StorageSettings = s3Settings(env, hadoop);
  const buckets = bucketsIn(hadoop).map((bucket) => [bucket, s3Settings(env, hadoop, bucket)] as const);
  if (buckets.length) settings.buckets = Object.fromEntries(buckets);
  const hdfs = hdfsSettings(env, hadoop);
  if (hdfs) settings.hdfs = hdfs;
  return settings;
}
