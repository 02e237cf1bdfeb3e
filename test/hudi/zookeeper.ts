import { readFile, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { findInstallation } from "../../formats/hudi/engine/install.js";
import { freePorts, LOOPBACK, startSupervised } from "../../util/supervised.js";
import { newFolder, whenTestEnds } from "../support/cleanup.js";
import { LOCK, SPARK_ENV } from "./peer.js";

const folders = new Map<string, string>();

/** The locks that providers which hash a table's path have taken so far, from the server's own log of changes. */
export async function zookeeperNodes(lock: Record<string, string>) {
  const log = await readFile(
    join(folders.get(lock["hoodie.write.lock.zookeeper.port"]!)!, "version-2/log.1"),
    "latin1",
  );
  return [...new Set(log.match(/\/tmp\/[0-9A-F]{16}/g))];
}

/** Starts the ZooKeeper among Spark's jars, and returns the options of a lock in it. */
export async function zookeeperLock() {
  const folder = await newFolder();
  const [port] = await freePorts([0]);
  folders.set(String(port), folder);
  const settings = [
    `dataDir=${folder}`,
    `clientPortAddress=${LOOPBACK}`,
    `clientPort=${port}`,
    "admin.enableServer=false",
  ];
  await writeFile(join(folder, "zoo.cfg"), settings.join("\n"));
  const jars = `${findInstallation(SPARK_ENV).sparkHome}/jars/*`;
  const main = "org.apache.zookeeper.server.ZooKeeperServerMain";
  const java = process.env.JAVA_HOME ? `${process.env.JAVA_HOME}/bin/java` : "java";
  const env = { ...process.env, ...SPARK_ENV };
  const server = startSupervised(java, ["-cp", jars, main, join(folder, "zoo.cfg")], { env, cwd: folder });
  whenTestEnds(() => server.stop());
  await server.ready(
    () =>
      new Promise((resolve) => {
        const socket = connect(port, LOOPBACK, () => (socket.destroy(), resolve(true)));
        socket.on("error", () => resolve(false));
      }),
  );
  return {
    ...LOCK,
    "hoodie.write.lock.provider": "org.apache.hudi.client.transaction.lock.ZookeeperBasedLockProvider",
    "hoodie.write.lock.zookeeper.url": `${LOOPBACK}:${port}`,
    "hoodie.write.lock.zookeeper.port": String(port),
    "hoodie.write.lock.zookeeper.base_path": "/hudi",
    "hoodie.write.lock.zookeeper.lock_key": "t",
  };
}
