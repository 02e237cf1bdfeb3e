import { expect, test } from "vitest";
import { launchOf } from "../../../../formats/hudi/engine/launch.js";

const GB = 2 ** 30;
const launch = (settings: Record<string, string>, path = "/t") =>
  launchOf(
    { command: "spark-submit", jars: ["hudi.jar"] },
    { path, version: 6, zone: "UTC", settings },
    { cores: 2, memory: 8 * GB },
    {
      env: { LAKESOUL_PG_PASSWORD: "hunter2", HADOOP_CONF_DIR: "/etc/hadoop" },
      storage: { secretKey: "hunter2", buckets: { b: { encryption: { algorithm: "SSE-KMS" } } } },
    },
  );

test("a cluster's executors get the size, and secrets go by the socket alone", () => {
  const given = { "spark.master": "yarn", "spark.jars": "own.jar", "spark.my.login": "hunter2" };
  const { args, env, settings } = launch({ ...given, "spark.submit.deployMode": "cluster" }, "s3://b/t");
  expect(args.join(" ")).toBe("--deploy-mode client --conf spark.jars=own.jar,hudi.jar --conf spark.master=yarn");
  expect(env).toEqual({
    HADOOP_CONF_DIR: "/etc/hadoop",
    PYTHONDONTWRITEBYTECODE: "1",
    SPARK_SUBMIT_OPTS: "-XX:+ExitOnOutOfMemoryError",
  });
  expect(settings).toEqual({
    "spark.executor.cores": "2",
    "spark.executor.memory": "8192m",
    "spark.my.login": "hunter2",
    "spark.hadoop.fs.s3a.secret.key": "hunter2",
    "spark.hadoop.fs.s3a.bucket.b.encryption.algorithm": "SSE-KMS",
  });
});

test("tables that differ only in Hudi's options share a launch", () => {
  expect(launch({ "hoodie.write.lock.provider": "x" }, "/other")).toEqual(launch({}));
  expect(launch({}).args).toContain("spark.driver.memory=8192m");
});

test("refuses a secret that only the command line could carry", () => {
  expect(() => launch({ "spark.driver.extraJavaOptions": "-Dpassword=hunter2" })).toThrow(/process list/);
});
