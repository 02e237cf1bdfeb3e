import { randomBytes } from "node:crypto";
import { expect, test } from "vitest";
import { type HdfsAccess, order } from "../../../../dev/hdfs/cluster.js";
import { ensureTools } from "../../../../dev/tools.js";
import { locationOf } from "../../../../lake/paths.js";
import { filesOn, hadoopEnv, moveToHdfs, newHdfsProxy, readCopy } from "../../../support/hdfs.js";
import { type Lake, newLake } from "../../../support/lake.js";
import { lapseLeases, looseEnds, stepsOn } from "../../../support/steps.js";
import { conf, partitionedTable, report, startService, upsert } from "../../../support/tables.js";
import { until } from "../../../support/wait.js";
import { MiB } from "../files.js";

const AT_ONCE = { "compaction.ttl": 0, "dredge.clean.grace": 0 };

async function liveOnHdfs(lake: Lake, table: string) {
  const files = await lake.metadata.liveFiles(table);
  return files.map(({ path }) => locationOf(path).replace(/^hdfs:\/\/[^/]*/, "")).sort();
}

export function maintenanceTests(cluster: () => HdfsAccess) {
  test("is compacted and cleaned by the service, through a kill in mid-upload, failovers and a refused delete", async () => {
    const hdfs = cluster();
    const lake = await newLake();
    const values = ["a b", "a+b", "50%", "x%20y", "订单ö", "10:30"];
    await partitionedTable(lake, "t", Object.fromEntries(values.map((value) => [value, 3])));
    // Too random to compress, so that this partition's output is streamed.
    const large = Array.from({ length: 120 }, (_, id) => ({ id, value: randomBytes(100_000).toString("base64") }));
    await lake.peer.write(
      "t",
      large.map((row) => ({ ...row, p: "a+b" })),
    );
    const rows = await lake.peer.read("t");
    const folder = await moveToHdfs(lake, hdfs, "t");
    const proxy = await newHdfsProxy(hdfs);
    const settings = conf({ ...proxy.conf, ...AT_ONCE, "dredge.compaction.commits": 3 });
    const serve = () => startService(lake, ["run", ...settings], hadoopEnv(hdfs));
    const heldUpload = (since: number) =>
      until("an upload is half way", () => proxy.requests.slice(since).find(({ bytesUp }) => bytesUp >= 2 * MiB));
    const drafts = async () => (await filesOn(hdfs, folder)).filter((path) => path.endsWith(".dredge-upload"));

    proxy.inject({ afterBytes: 2 * MiB, until: new Promise(() => {}) }, "CREATE data");
    const first = await serve();
    const { path: partial } = await heldUpload(0);
    await until("the DataNode has the partial file", async () => (await drafts()).includes(partial));
    await first.stop("SIGKILL");
    proxy.heal();
    expect(await drafts()).toContain(partial);
    await lapseLeases(lake);

    await order(hdfs, "chmod", `${folder}/p=a+b`, "550");
    let failOver!: (done: unknown) => void;
    proxy.inject({ afterBytes: 2 * MiB, until: new Promise((resolve) => (failOver = resolve)) }, "CREATE data");
    const secondUpload = heldUpload(proxy.requests.length);
    const second = await serve();
    await secondUpload;
    failOver(await order(hdfs, "failover"));
    const strays = async () => {
      const live = await liveOnHdfs(lake, "t");
      return live.length === values.length && (await filesOn(hdfs, folder)).filter((path) => !live.includes(path));
    };
    await until(
      "only the files that cannot be deleted are left over",
      async () => {
        const left = await strays();
        return left && left.length === 4 && left.every((path) => path.startsWith(`${folder}/p=a+b/part-`));
      },
      150_000,
    );
    await until("the refusal is logged", () => /Cannot delete .*Permission denied/.test(second.output()));
    await second.stop();

    // The failover comes while the cleanup's deletes are on their way.
    await order(hdfs, "chmod", `${folder}/p=a+b`, "770");
    const deletes = proxy.inject({ afterBytes: 0, until: new Promise((resolve) => (failOver = resolve)) }, "DELETE");
    const cleaning = report(lake, ["clean", "t", ...settings], hadoopEnv(hdfs));
    await until("the deletes have begun", () => deletes.hits);
    failOver(await order(hdfs, "failover"));
    await cleaning;

    expect(await strays()).toEqual([]);
    expect(await looseEnds(lake)).toEqual([]);
    expect(await readCopy(lake, hdfs, "t")).toEqual(rows);
    for (const path of await liveOnHdfs(lake, "t")) {
      expect(await order(hdfs, "access", path)).toBe("640 dredge analysts");
    }
  }, 400_000);

  test("keeps its own spelling, in Vortex too, and has orphans, verify and doctor", async () => {
    const hdfs = cluster();
    const lake = await newLake();
    process.env.DREDGE_VORTEX_PYTHON = (await ensureTools()).python;
    const env = { ...hadoopEnv(hdfs), DREDGE_VORTEX_PYTHON: process.env.DREDGE_VORTEX_PYTHON };
    await lake.peer.create("t", { columns: { id: "int64", value: "string" }, primaryKeys: ["id"] });
    await lake.peer.writeEach("t", [upsert(0), upsert(1), upsert(2)], { format: "vortex" });
    const rows = await lake.peer.read("t");
    const folder = await moveToHdfs(lake, hdfs, "t", "hdfs://");
    const steps = await stepsOn(lake, env);

    expect(await steps.compact("t", { full: true })).toMatchObject([{ compaction: { filesIn: 3, filesOut: 1 } }]);
    const [output] = await lake.metadata.liveFiles("t");
    expect(output!.path).toMatch(new RegExp(`^hdfs://${folder}/compactdir\\d/part-\\w+\\.vortex$`));
    expect(await order(hdfs, "access", (await liveOnHdfs(lake, "t"))[0]!)).toBe("640 dredge analysts");
    const orphan = `${folder}/part-0123456789abcdef_0000.parquet`;
    await order(hdfs, "upload", orphan, import.meta.filename);
    await order(hdfs, "age", orphan);
    const shared = (await filesOn(hdfs, folder)).find((path) => /^part-.*vortex$/.test(path.slice(folder.length + 1)))!;
    await lake.peer.create("u", { columns: { id: "int64" } });
    await lake.metadata.commit("u", {
      files: [`hdfs://${hdfs.nameNodes[1]!.replace("localhost", "127.0.0.1")}${shared}`],
    });
    await steps.clean("t", AT_ONCE);
    expect(await filesOn(hdfs, folder), "another table names one, by a NameNode's address").toEqual(
      [...(await liveOnHdfs(lake, "t")), orphan, shared].sort(),
    );
    await lake.metadata.dropTable("u");
    await order(hdfs, "age", shared);
    await steps.clean("t", AT_ONCE, { orphans: true });
    expect(await filesOn(hdfs, folder)).toEqual(await liveOnHdfs(lake, "t"));
    expect(await readCopy(lake, hdfs, "t")).toEqual(rows);

    await report(lake, ["verify", "t"], env);
    const storageFindings = async (user: string) => {
      const { stdout } = await lake.dredge(["doctor", "--json"], { env: { ...env, HADOOP_USER_NAME: user } });
      return JSON.parse(stdout).findings.filter(({ check }: any) => check === "storage");
    };
    expect(await storageFindings("dredge")).toMatchObject([{ status: "ok" }]);
    expect(await storageFindings("stranger")).toMatchObject([
      { status: "fail", detail: expect.stringMatching(/Permission denied: user=stranger.*HADOOP_USER_NAME/) },
    ]);
    expect(await filesOn(hdfs, folder)).toEqual(await liveOnHdfs(lake, "t"));
  });
}
