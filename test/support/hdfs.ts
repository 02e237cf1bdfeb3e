import { randomUUID } from "node:crypto";
import { mkdir } from "node:fs/promises";
import { dirname } from "node:path";
import { test } from "vitest";
import { type HdfsAccess, NAME_SERVICE, order } from "../../dev/hdfs/cluster.js";
import { type Fault, type SeenRequest, startHdfsProxy } from "../../dev/hdfs/proxy.js";
import { locationOf, pathAt } from "../../lake/paths.js";
import { storageSettings } from "../../workers/settings/connection.js";
import { newFolder, whenTestEnds } from "./cleanup.js";
import type { Lake } from "./lake.js";

export const HDFS = `hdfs://${NAME_SERVICE}`;

/** Whether the tests can run. If not, it says so aloud, and in CI it fails. */
export function canRun(what: string, missing: string[]) {
  if (!missing.length) return true;
  const reason = `The tests of ${what} need ${missing.join(", ")}. Run .ci/install.`;
  if (process.env.CI === "true") throw new Error(reason);
  process.stderr.write(`\nSKIPPED: ${reason}\n`);
  test.skip(reason, () => {});
  return false;
}

export const hadoopEnv = (hdfs: HdfsAccess, user = "dredge") => ({
  HADOOP_CONF_DIR: hdfs.confDir,
  HADOOP_USER_NAME: user,
});

/** A folder of `spark`'s that the group `lake`, and so `dredge`, may write. Returns its path within the cluster. */
export async function newHdfsFolder(hdfs: HdfsAccess) {
  const path = `/${randomUUID()}`;
  await order(hdfs, "mkdir", path);
  await setAccess(hdfs, path, "770", "spark", "lake");
  return path;
}

export async function setAccess(hdfs: HdfsAccess, path: string, mode: string, owner: string, group: string) {
  await order(hdfs, "chown", path, owner, group);
  await order(hdfs, "chmod", path, mode);
}

/** Every file under the folder, as Hadoop's own client names them. */
export async function filesOn(hdfs: HdfsAccess, folder: string) {
  return (await order(hdfs, "list", folder)).split("\0").filter(Boolean).sort();
}

export async function newHdfsProxy(hdfs: HdfsAccess) {
  const proxy = await startHdfsProxy(storageSettings(hadoopEnv(hdfs)).hdfs!.clusters[0]!.urls);
  whenTestEnds(proxy.close);
  let rules: { fault: Fault; matches: (seen: SeenRequest) => boolean; times: number; hits: number }[] = [];
  proxy.faultFor = (seen) => {
    const rule = rules.find(({ matches, times, hits }) => hits < times && matches(seen));
    if (rule) rule.hits++;
    return rule?.fault;
  };
  return {
    requests: proxy.requests,
    /** Sends Dredge through the proxy. */
    conf: { "dredge.webhdfs.url": proxy.urls.join(",") },
    /** `on` is an operation, such as "OPEN" for the NameNode and "OPEN data" for the DataNode; "" is any. */
    inject(fault: Fault, on = "", times = Infinity): { readonly hits: number } {
      const matches = ({ op, atDataNode }: SeenRequest) => !on || on === (atDataNode ? `${op} data` : op);
      rules.push({ fault, matches, times, hits: 0 });
      return rules.at(-1)!;
    },
    decodeTwice: () => void (proxy.decodesTwice = true),
    heal: () => void (rules = []),
  };
}

/**
 * LakeSoul's Python package cannot reach HDFS. So it writes on disk, and Hadoop's own client moves the table, whose
 * files and folders become `spark`'s and readable by the group `analysts`. Returns the table's folder.
 */
export async function moveToHdfs(lake: Lake, hdfs: HdfsAccess, table: string, authority = HDFS) {
  const { id, path } = await lake.metadata.table(table);
  const folder = `${await newHdfsFolder(hdfs)}/${table}`;
  for (const file of await lake.files(table)) {
    // A name on HDFS cannot hold a colon.
    const target = folder + locationOf(file).slice(locationOf(path).length).replaceAll(":", "_");
    await order(hdfs, "upload", target, locationOf(file));
    await setAccess(hdfs, target, "640", "spark", "analysts");
    await setAccess(hdfs, dirname(target), "770", "spark", "analysts");
  }
  await setAccess(hdfs, folder, "770", "spark", "lake");
  await lake.store.remove(await lake.files(table), path);
  await respell(lake, id, path, authority + folder, (rest) => rest.replaceAll(":", "_"));
  return folder;
}

/** The rows that LakeSoul reads from a copy of the table's live files, which Hadoop's own client makes. */
export async function readCopy(lake: Lake, hdfs: HdfsAccess, table: string) {
  const { id, path } = await lake.metadata.table(table);
  const copy = await newFolder();
  for (const { path: file } of await lake.metadata.liveFiles(table)) {
    const target = copy + locationOf(file).slice(locationOf(path).length);
    await mkdir(dirname(target), { recursive: true });
    await order(hdfs, "download", locationOf(file).replace(/^hdfs:\/\/[^/]*/, ""), target);
  }
  await respell(lake, id, path, `file://${pathAt(copy)}`);
  return lake.peer.read(table).finally(() => respell(lake, id, `file://${pathAt(copy)}`, path));
}

async function respell(lake: Lake, tableId: string, from: string, to: string, change = (rest: string) => rest) {
  const { rows } = await lake.sql.query(
    "select commit_id, to_json(file_ops) as ops from data_commit_info where table_id = $1",
    [tableId],
  );
  for (const { commit_id, ops } of rows) {
    for (const op of ops) {
      if (!op.path.startsWith(`${from}/`)) throw new Error(`${op.path} is not spelled as its table, ${from}, is.`);
      op.path = to + change(op.path.slice(from.length));
    }
    await lake.sql.query(
      `update data_commit_info set file_ops = array(select f from json_populate_recordset(null::data_file_op, $2) f)
       where commit_id = $1`,
      [commit_id, JSON.stringify(ops)],
    );
  }
  for (const name of ["table_info", "table_path_id"]) {
    await lake.sql.query(`update ${name} set table_path = $2 where table_id = $1`, [tableId, to]);
  }
}
