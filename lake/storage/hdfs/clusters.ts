/** Tells which HDFS a location means. One cluster has many names, and deleting safely depends on knowing them all. */
import { lookup } from "node:dns/promises";
import { messageOf, PermanentError } from "../../../util/errors.js";
import type { HdfsCluster, HdfsSettings } from "../store.js";

const RPC_PORT = 8020;
/** Hadoop 3's. */
const DEFAULT_WEB = { protocol: "http", port: 9870 };

/** Of `hdfs://authority/path`. The authority of `hdfs:///path` is empty. */
export function splitLocation(location: string): { authority: string; path: string } {
  const [authority = "", ...segments] = location.slice("hdfs://".length).split("/");
  return { authority, path: `/${segments.join("/")}` };
}

export function splitAddress(address: string): { host: string; port: number | undefined } {
  const [, host = address, port] = /^(.*?)(?::(\d+))?$/.exec(address) ?? [];
  return { host: host.toLowerCase(), port: port ? Number(port) : undefined };
}

/** `host:port`, as RPC addresses are compared. */
export function rpcAddress(authority: string): string {
  const { host, port = RPC_PORT } = splitAddress(authority);
  return `${host}:${port}`;
}

export function clusterNamed(clusters: HdfsCluster[], authority: string): HdfsCluster | undefined {
  const { host } = splitAddress(authority);
  return clusters.find(
    ({ name, nameNodes }) => name.toLowerCase() === host || nameNodes.includes(rpcAddress(authority)),
  );
}

/** A cluster that is known by its one NameNode. */
export function loneCluster(authority: string): Omit<HdfsCluster, "urls"> {
  return { name: rpcAddress(authority), nameNodes: [rpcAddress(authority)] };
}

export class Clusters {
  private readonly known: HdfsCluster[];
  private readonly byAuthority = new Map<string, Promise<HdfsCluster>>();
  /** One search at a time, so that two new names of one cluster meet. */
  private searches: Promise<unknown> = Promise.resolve();

  constructor(private readonly settings: HdfsSettings) {
    this.known = [...settings.clusters];
  }

  named(authority: string): Promise<HdfsCluster> {
    let cluster = this.byAuthority.get(authority);
    if (!cluster) {
      cluster = this.searches.then(() => this.find(authority || this.defaultAuthority()));
      this.byAuthority.set(authority, cluster);
      this.searches = cluster.catch(() => this.byAuthority.delete(authority));
    }
    return cluster;
  }

  private defaultAuthority(): string {
    if (this.settings.defaultAuthority) return this.settings.defaultAuthority;
    throw new PermanentError(`A path that starts with hdfs:/// needs an fs.defaultFS on HDFS. ${this.confHint()}`);
  }

  private async find(authority: string): Promise<HdfsCluster> {
    const address = rpcAddress(authority);
    const { host } = splitAddress(authority);
    const listed = clusterNamed(this.known, authority);
    if (listed) return listed;

    const ips = await ipsOf(host);
    if (!ips.length) {
      throw new PermanentError(`hdfs://${authority} is neither a known name service nor a host. ${this.confHint()}`);
    }
    const { protocol, port } = this.settings.web ?? DEFAULT_WEB;
    // Names that lead to one WebHDFS are one cluster to us, whatever their RPC ports.
    const ports = [splitAddress(address).port, port];
    for (const cluster of this.known) {
      for (const other of [...cluster.nameNodes, ...cluster.urls.map((url) => new URL(url).host)].map(splitAddress)) {
        if (ports.includes(other.port) && (await ipsOf(other.host)).some((ip) => ips.includes(ip))) return cluster;
      }
    }
    const cluster = { ...loneCluster(authority), urls: [`${protocol}://${host}:${port}`] };
    this.known.push(cluster);
    return cluster;
  }

  private confHint(): string {
    return (
      this.settings.problem ?? "Set HADOOP_CONF_DIR to the folder with that cluster's core-site.xml and hdfs-site.xml."
    );
  }
}

/** Empty for a name that does not exist, such as a retired NameNode's. Any other failure leaves the question open. */
async function ipsOf(host: string): Promise<string[]> {
  try {
    return (await lookup(host.replace(/^\[(.*)\]$/, "$1"), { all: true })).map(({ address }) => address);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOTFOUND") return [];
    throw new Error(`Cannot look up the NameNode ${host}: ${messageOf(error)}`, { cause: error });
  }
}
