/** Where each HDFS has its WebHDFS, and who Dredge is there. */
import { clusterNamed, loneCluster, rpcAddress, splitAddress } from "../../../lake/storage/hdfs/clusters.js";
import type { HdfsCluster, HdfsSettings } from "../../../lake/storage/store.js";
import { UsageError } from "../../../util/errors.js";
import { firstOf, type HadoopConf, type HadoopKeys } from "./hadoop-conf.js";
import { fromEnv, type Given } from "./sources.js";

const GATEWAY = "dredge.webhdfs.url";
export const HDFS_KEY =
  /^(fs\.defaultFS|fs\.hdfs\.user|hadoop\.security\.authentication|dfs\.(nameservices|http\.policy|ha\.namenodes\..+|namenode\.(rpc|http|https)-address(\..+)?)|dredge\.webhdfs\.url(\..+)?)$/;

/** Hadoop 3's. */
const WEB_PORTS = { http: 9870, https: 9871 };
const ANY_HOST = /^(0\.0\.0\.0|\[::\])$/;
const ADDRESS = /^([\w.-]+|\[[0-9a-f:.]+\])(:\d{1,5})?$/i;

type Protocol = keyof typeof WEB_PORTS;

/** Undefined if nothing about HDFS is set. */
export function hdfsSettings(env: NodeJS.ProcessEnv, conf: HadoopConf): HdfsSettings | undefined {
  const keys = firstOf(conf.own, conf.site);
  // LakeSoul's native engine takes its own key before Hadoop's variable.
  const user = (keys.get("fs.hdfs.user") ?? fromEnv(env, "HADOOP_USER_NAME"))?.value.trim();
  if (!user && !conf.problem && !keys.names.some((name) => HDFS_KEY.test(name))) return undefined;

  const policy = choice(keys.get("dfs.http.policy"), ["HTTP_ONLY", "HTTPS_ONLY", "HTTP_AND_HTTPS"]);
  const protocol = policy === "HTTPS_ONLY" ? "https" : "http";
  const defaultAuthority = authorityOf(keys.get("fs.defaultFS"));
  const clusters = listOf(keys.get("dfs.nameservices")).map((name) => nameService(keys, name, protocol));
  // Beside name services, the keys without a suffix say nothing of a NameNode of their own.
  const lone = clusters.length ? undefined : (address(keys.get("dfs.namenode.rpc-address")) ?? defaultAuthority);
  if (lone) clusters.push({ ...loneCluster(lone), urls: webUrl(keys, "", lone, protocol) });
  useGateways(keys, clusters, defaultAuthority);

  const port = splitAddress(address(keys.get(`dfs.namenode.${protocol}-address`)) ?? "").port ?? WEB_PORTS[protocol];
  const kerberos = keys.get("hadoop.security.authentication")?.value.trim().toLowerCase() === "kerberos";
  return { clusters, defaultAuthority, web: { protocol, port }, user, kerberos, problem: conf.problem };
}

function nameService(keys: HadoopKeys, name: string, protocol: Protocol): HdfsCluster {
  const ids = listOf(keys.get(`dfs.ha.namenodes.${name}`));
  const cluster: HdfsCluster = { name, nameNodes: [], urls: [] };
  for (const suffix of ids.length ? ids.map((id) => `.${name}.${id}`) : [`.${name}`]) {
    const rpc = address(keys.get(`dfs.namenode.rpc-address${suffix}`));
    if (rpc) cluster.nameNodes.push(rpcAddress(rpc));
    cluster.urls.push(...webUrl(keys, suffix, rpc, protocol));
  }
  return cluster;
}

/** The key without a suffix lends only its port to a name service, since its host is another NameNode's. */
function webUrl(keys: HadoopKeys, suffix: string, rpc: string | undefined, protocol: Protocol): string[] {
  const key = `dfs.namenode.${protocol}-address`;
  const web = splitAddress(address(keys.get(key + suffix)) ?? "");
  const host = web.host && !ANY_HOST.test(web.host) ? web.host : splitAddress(rpc ?? "").host;
  const port = web.port ?? splitAddress(address(keys.get(key)) ?? "").port ?? WEB_PORTS[protocol];
  return host ? [`${protocol}://${host}:${port}`] : [];
}

/** A gateway serves one cluster, so it is never tried for another: the same path there is another file. */
function useGateways(keys: HadoopKeys, clusters: HdfsCluster[], defaultAuthority: string | undefined): void {
  for (const key of keys.names.filter((name) => name === GATEWAY || name.startsWith(`${GATEWAY}.`))) {
    const given = keys.get(key);
    if (!given) continue;
    const authority = key.slice(GATEWAY.length + 1) || defaultAuthority;
    if (!authority) {
      throw new UsageError(`${given.source} does not say which HDFS it serves. Set fs.defaultFS too, to hdfs://NAME.`);
    }
    const urls = listOf(given).map((url) => url.replace(/\/*(\/webhdfs\/v1\/*)?$/, ""));
    if (!urls.every((url) => /^https?:\/\/[^\s"'@?#]+$/.test(url) && URL.canParse(url))) {
      throw new UsageError(`${given.source} is not a list of addresses. It should look like https://host:14000.`);
    }
    const cluster = clusterNamed(clusters, authority);
    if (cluster) cluster.urls = urls;
    else clusters.push({ ...loneCluster(authority), urls });
  }
}

function authorityOf(given: Given | undefined): string | undefined {
  const text = given?.value.trim() ?? "";
  // Hadoop takes a bare `host:port` for HDFS.
  const [, authority] = /^hdfs:\/\/([^/]+)/i.exec(text) ?? /^([^/]+:\d+)$/.exec(text) ?? [];
  if (given && /^["'“‘]/.test(text)) throw new UsageError(`${given.source} is in quotes. Remove them.`);
  return given && authority ? address({ value: authority, source: given.source }) : undefined;
}

function address(given: Given | undefined): string | undefined {
  const text = given?.value.trim().replace(/^[a-z]+:\/\/|\/+$/g, "");
  if (given && !(ADDRESS.test(text ?? "") && URL.canParse(`http://${text}`))) {
    throw new UsageError(`${given.source} is not an address. It should look like host:8020.`);
  }
  return text;
}

function listOf(given: Given | undefined): string[] {
  const items = given?.value.split(/[\s,]+/).filter(Boolean) ?? [];
  if (items.some((item) => /[，；、;"'“”]/.test(item))) {
    throw new UsageError(`${given?.source} must be a list with plain commas, and without quotes.`);
  }
  return items;
}

function choice(given: Given | undefined, choices: string[]): string | undefined {
  const text = given?.value.trim().toUpperCase();
  if (text && !choices.includes(text)) throw new UsageError(`${given?.source} must be one of ${choices.join(", ")}.`);
  return text;
}
