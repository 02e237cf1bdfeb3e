import { mkdir, mkdtemp, realpath, rm, writeFile } from "node:fs/promises";
import { tmpdir, userInfo } from "node:os";
import { delimiter, join } from "node:path";
import { freePorts, LOOPBACK, retryingTakenPorts, startSupervised } from "../../util/supervised.js";
import { ensureHadoop, JVM_FLAGS } from "./tools.js";

export type Properties = Record<string, string | number | boolean>;

export interface HdfsAccess {
  /** Holds core-site.xml and hdfs-site.xml, as the cluster itself reads them. */
  confDir: string;
  /** `host:port` of each NameNode's RPC service. */
  nameNodes: string[];
  /** Where Cluster.java takes orders. */
  control: string;
}

export interface HdfsOptions {
  /** Added to core-site.xml. */
  core?: Properties;
  /** Added to hdfs-site.xml. */
  hdfs?: Properties;
  /** For ssl-server.xml. */
  tls?: Properties;
  jvmFlags?: string[];
}

export const NAME_SERVICE = "lake";
const ANY_PORT = `${LOOPBACK}:0`;

/** Starts a throwaway HDFS, Hadoop's own MiniDFSCluster, with two NameNodes and a DataNode on free loopback ports. */
export async function startHdfs(options: HdfsOptions = {}): Promise<HdfsAccess & { stop(): Promise<void> }> {
  const classPath = await ensureHadoop();
  return retryingTakenPorts(async () => {
    const folder = await realpath(await mkdtemp(join(tmpdir(), "dredge-hdfs-")));
    const [controlPort, ...ports] = await freePorts([0, 0, 0, 0, 0, 0, 0]);
    const confDir = join(folder, "conf");
    const hdfsSite = { ...hdfsProperties(ports), ...options.hdfs };
    await mkdir(confDir);
    await writeFile(join(confDir, "core-site.xml"), siteXml({ ...coreProperties(folder), ...options.core }));
    await writeFile(join(confDir, "hdfs-site.xml"), siteXml(hdfsSite));
    await writeFile(join(confDir, "ssl-server.xml"), siteXml(options.tls ?? {}));

    const flags = [...JVM_FLAGS, "-Xmx1g", `-Djava.io.tmpdir=${folder}`, ...(options.jvmFlags ?? [])];
    const args = [...flags, "-cp", confDir + delimiter + classPath, "Cluster", join(folder, "data"), `${controlPort}`];
    const server = startSupervised("java", args, { cwd: folder, env: { PATH: process.env.PATH, LC_ALL: "C.UTF-8" } });
    const access = {
      confDir,
      nameNodes: ["nn1", "nn2"].map((id) => `${hdfsSite[`dfs.namenode.rpc-address.${NAME_SERVICE}.${id}`]}`),
      control: `http://${LOOPBACK}:${controlPort}`,
    };
    const stop = async (): Promise<void> => {
      await server.stop();
      await rm(folder, { recursive: true, force: true });
    };
    try {
      await server.ready(async () => (await order(access, "ready").catch(() => undefined)) !== undefined);
    } catch (error) {
      await stop();
      throw error;
    }
    return { ...access, stop };
  });
}

/** Has Hadoop's own client do something, as the superuser. Cluster.java lists the orders. */
export async function order({ control }: HdfsAccess, ...words: string[]): Promise<string> {
  const response = await fetch(control, { method: "POST", body: words.join("\0"), headers: { connection: "close" } });
  const text = await response.text();
  if (!response.ok) throw new Error(`${words.join(" ")}: ${text}`);
  return text;
}

export function siteXml(properties: Properties): string {
  const lines = Object.entries(properties).map(([name, value]) => {
    const text = String(value).replaceAll("&", "&amp;").replaceAll("<", "&lt;");
    return `  <property><name>${name}</name><value>${text}</value></property>\n`;
  });
  return `<?xml version="1.0" encoding="UTF-8"?>\n<configuration>\n${lines.join("")}</configuration>\n`;
}

function coreProperties(folder: string): Properties {
  return {
    "fs.defaultFS": `hdfs://${NAME_SERVICE}`,
    "hadoop.tmp.dir": folder,
    // For HttpFS, which acts for its callers.
    [`hadoop.proxyuser.${userInfo().username}.hosts`]: LOOPBACK,
    [`hadoop.proxyuser.${userInfo().username}.users`]: "*",
    "hadoop.user.group.static.mapping.overrides": "dredge=lake,analysts;spark=lake;stranger=",
  };
}

function hdfsProperties(ports: number[]): Properties {
  const addresses = ["nn1", "nn2"].flatMap((id) =>
    ["rpc", "http", "https"].map((kind) => `dfs.namenode.${kind}-address.${NAME_SERVICE}.${id}`),
  );
  return {
    "dfs.nameservices": NAME_SERVICE,
    [`dfs.ha.namenodes.${NAME_SERVICE}`]: "nn1,nn2",
    // By name, as Kerberos wants it.
    ...Object.fromEntries(addresses.map((key, index) => [key, `localhost:${ports[index]}`])),
    [`dfs.client.failover.proxy.provider.${NAME_SERVICE}`]:
      "org.apache.hadoop.hdfs.server.namenode.ha.ConfiguredFailoverProxyProvider",
    "dfs.datanode.address": ANY_PORT,
    "dfs.datanode.http.address": ANY_PORT,
    "dfs.datanode.https.address": ANY_PORT,
    "dfs.datanode.ipc.address": ANY_PORT,
    "dfs.replication": 1,
    "dfs.namenode.acls.enabled": true,
    "dfs.client.failover.sleep.base.millis": 10,
    // Small, so that tests cross from one block, and from one page of a listing, to the next.
    "dfs.blocksize": "8m",
    "dfs.ls.limit": 5,
  };
}
