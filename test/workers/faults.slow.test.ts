import { describe, expect, test } from "vitest";
import type { Dependencies } from "../../formats/dependencies.js";
import { CommitGuard } from "../../formats/lakesoul/catalog/guard.js";
import { deleteLeftovers } from "../../formats/lakesoul/cleanup/delete-leftovers.js";
import { concludePlan } from "../../formats/lakesoul/compaction/commit.js";
import { packageFile } from "../../util/package-file.js";
import { type Lake, newLake } from "../support/lake.js";
import { startProcess } from "../support/process.js";
import { newS3Proxy, openUploads } from "../support/s3-proxy.js";
import { lapseLeases, looseEnds, namedFiles, stepsOn } from "../support/steps.js";
import {
  compactions,
  conf,
  DAY,
  keyedTable,
  levels,
  partitionedTable,
  report,
  startService,
  untilCompacted,
  upsert,
  writeUpserts,
} from "../support/tables.js";
import { newTemporal } from "../support/temporal.js";
import { until } from "../support/wait.js";

const MANY_STEPS = 45;

/**
 * The real parts, except that the process "dies" at its n-th call that can change anything: that call takes effect,
 * its reply is lost, and no later call gets through.
 */
function dyingAt(deps: Dependencies, n: number) {
  let calls = 0;
  const mortal = <T extends object>(target: T, methods: string[]): T =>
    new Proxy(target, {
      get(_, name: string) {
        const value = (target as any)[name];
        if (name === "connect") return async () => mortal(await value.call(target), ["query"]);
        if (!methods.includes(name)) return typeof value === "function" ? value.bind(target) : value;
        return async (...args: any[]) => {
          if (calls >= n) throw new Error("dead");
          const result = await value.apply(target, args);
          const changes = name !== "query" || /\b(insert|update|delete|commit)\b/.test(args[0]);
          if (changes && ++calls >= n) throw new Error("dead");
          return result;
        };
      },
    });
  const postgres = mortal(deps.postgres, ["query"]);
  const dying = {
    ...deps,
    postgres,
    guard: new CommitGuard(postgres),
    store: mortal(deps.store, ["remove"]),
    merger: mortal(deps.merger, ["merge"]),
  };
  return { deps: dying, died: () => calls >= n };
}

async function expectTidy(lake: Lake) {
  expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
  expect(await looseEnds(lake)).toEqual([]);
}

describe("a death after each step in turn", () => {
  test.each(["retried", "forgotten"])(
    "of a compaction that is then %s loses nothing and leaks nothing",
    async (after) => {
      const lake = await newLake();
      const steps = await stepsOn(lake);
      await partitionedTable(lake, "t", {});
      await lake.peer.writeEach(
        "t",
        [0, 1].map((n) => Array.from({ length: 16 }, (_, p) => upsert(n, { p: String(p + 1) })).flat()),
      );
      const rows = await lake.peer.read("t");

      let n = 0;
      for (let died = true; died;) {
        const partition = `p=${++n}`;
        const mortal = dyingAt(steps.deps, n);
        const merged = await steps
          .using(mortal.deps)
          .merge("t", { partition, full: true })
          .catch(() => undefined);
        await merged?.commit().catch(() => undefined);
        died = mortal.died();
        expect(await lake.peer.read("t", { partition })).toEqual(rows.filter(({ p }) => p === String(n)));

        await lapseLeases(lake);
        if (merged && after === "retried")
          expect(await concludePlan(steps.deps, merged.order, {})).toMatchObject({ compaction: { version: 2 } });
        await deleteLeftovers(steps.deps, await steps.keyOf("t", partition));
        await steps.compact("t", { partition, full: true });
        expect(await compactions(lake, "t", partition)).toBe(1);
        expect(await levels(lake, "t", partition)).toEqual([1]);
      }
      expect(n).toBeGreaterThan(8);
      expect(await lake.peer.read("t")).toEqual(rows);
      await expectTidy(lake);
    },
  );

  test.each([
    ["old versions", { "compaction.ttl": 1 }],
    ["an expired partition", { "partition.ttl": 1, "dredge.clean.grace": 0 }],
  ])("of deleting %s loses nothing and leaks nothing", async (what, settings) => {
    const lake = await newLake();
    const steps = await stepsOn(lake);
    await keyedTable(lake, "t", 0);
    let n = 0;
    for (let died = true; died && n < MANY_STEPS;) {
      await writeUpserts(lake, "t", 2, ++n);
      await steps.compact("t", { full: true });
      await lake.metadata.backdate("t", 2 * DAY);
      const rows = await lake.peer.read("t");

      const mortal = dyingAt(steps.deps, n);
      await steps
        .using(mortal.deps)
        .clean("t", settings)
        .catch(() => undefined);
      died = mortal.died();
      expect(await lake.files("t")).toEqual(expect.arrayContaining(await namedFiles(lake, "t")));

      await lapseLeases(lake);
      await steps.clean("t", settings);
      expect([await lake.peer.read("t"), (await lake.files("t")).length]).toEqual(
        what === "old versions" ? [rows, 1] : [[], 0],
      );
      await expectTidy(lake);
    }
    expect(n).toBeGreaterThan(8);
    expect(n).toBeLessThan(MANY_STEPS);
  });
});

describe("the running service", () => {
  const KEYS = 50;
  const EAGER = conf({ "dredge.compaction.commits": 4, "compaction.ttl": 0, "dredge.clean.grace": "15s" });

  /** The rows after the stream's commits 0 to `last`. */
  const model = (last: number) =>
    Array.from({ length: Math.min(KEYS, last + 1) }, (_, id) => ({ id, n: last - ((last - id) % KEYS) }));

  async function streamed(lake: Lake) {
    await lake.peer.create("t", { columns: { id: "int64", n: "int64" }, primaryKeys: ["id"], buckets: 2 });
    const stream = lake.peer.stream("t", { keys: KEYS, pauseMs: 40 });
    await until("the stream has begun", () => stream.committed.length);
    const expectModel = async () => {
      const known = stream.committed.at(-1)!;
      const rows = await lake.peer.read("t");
      const last = Math.max(...rows.map(({ n }) => n as number));
      expect(last).toBeGreaterThanOrEqual(known);
      expect(rows).toEqual(model(last));
    };
    const expectSettled = async () => {
      await stream.stop();
      await until(
        "the table has settled",
        async () => (await lake.metadata.versions("t")).at(-1)!.snapshot.length <= 4,
        120_000,
      );
      await until("the leftovers have gone", async () => {
        await lapseLeases(lake);
        await report(lake, ["clean", "t", ...conf({ "dredge.clean.grace": 0 })]);
        await expectTidy(lake);
        return true;
      });
      await expectModel();
    };
    return { expectModel, expectSettled };
  }

  test("survives kill -9 at each stage of its work while LakeSoul upserts", async () => {
    const lake = await newLake();
    const { expectModel, expectSettled } = await streamed(lake);
    const moments = [
      "select from dredge.outputs where alive_at > $1",
      "select from dredge.compactions where alive_at > $1",
      "select from dredge.outputs where alive_at > $1 and result is not null",
      "select from dredge.timeline where at > $1",
    ];
    for (let kill = 0; kill < (process.env.SOAK ? 15 : 4); kill++) {
      const startedAt = Date.now();
      const service = lake.start(["run", ...EAGER]);
      // Without a pause between looks, since a moment can be a few milliseconds long.
      const hasCome = () =>
        lake.sql.query(moments[kill % moments.length]!, [startedAt]).then(
          ({ rowCount }) => rowCount,
          () => 0,
        );
      await until("the service is ready", () => service.output().includes("is ready"));
      while (!(await hasCome())) expect(Date.now() - startedAt, service.output()).toBeLessThan(120_000);
      await service.stop("SIGKILL");
      await expectModel();
    }
    await startService(lake, ["run", ...EAGER]);
    await expectSettled();
  }, 900_000);

  test("two Dredges on different Temporal servers share a partition, through a restart of one server empty", async () => {
    const lake = await newLake();
    const [first, second] = await Promise.all([newTemporal(), newTemporal()]);
    const [, rival] = await Promise.all([first, second].map(({ env }) => startService(lake, ["run", ...EAGER], env)));
    const { expectSettled } = await streamed(lake);
    const compacted = async () =>
      (await lake.sql.query("select from dredge.timeline where kind = 'compaction'")).rowCount!;
    await until("they have compacted", async () => (await compacted()) >= 5);
    await rival!.stop();

    await first.restartEmpty();

    const before = await compacted();
    await until("it compacts again", async () => (await compacted()) >= before + 2);
    await until("the Schedule is back", () => first.client.schedule.getHandle("dredge-expiry").describe());
    await expectSettled();
  });

  test("rides out a restart of PostgreSQL, S3 throttling, a failed upload and the death of a worker", async () => {
    const [lake, temporal] = await Promise.all([newLake({ storage: "s3", ownPostgres: true }), newTemporal()]);
    const proxy = await newS3Proxy(lake.storage);
    const env = { ...temporal.env, ...proxy.env };
    await keyedTable(lake, "t", 10);
    const rows = await lake.peer.read("t");
    const hung = proxy.inject("hang", { on: "put" });
    const [, doomed] = await Promise.all([startService(lake, ["listen"], env), startService(lake, ["worker"], env)]);
    await until("the upload hangs", () => hung.hits);

    await doomed.stop("SIGKILL");
    proxy.heal();
    const faults = [
      proxy.inject("throttle", { on: "get", times: 3 }),
      proxy.inject({ status: 400, code: "IncompleteBody" }, { on: "put", times: 1 }),
      proxy.inject("loseReply", { on: "put", times: 1 }),
    ];
    await startService(lake, ["worker"], env);
    await lake.restartPostgres();

    await untilCompacted(lake, "t");
    await until("the abandoned outputs have gone", () => expectTidy(lake).then(() => true));
    expect(faults.map(({ hits }) => hits)).toEqual([3, 1, 1]);
    expect(await openUploads(lake.storage, lake.root)).toEqual([]);
    expect(await until("LakeSoul has reconnected", () => lake.peer.read("t"))).toEqual(rows);
  });

  test("a full disk commits nothing, is put on show, and is got over once there is room", async () => {
    const lake = await newLake();
    await keyedTable(lake, "t", 10);
    const steps = await stepsOn(lake);
    const rows = await lake.peer.read("t");
    // The kernel refuses writes past a process's file size limit just as it does on a full disk.
    const command = [
      "-c",
      'ulimit -f 1 && exec "$@"',
      "sh",
      process.execPath,
      packageFile("dist/cli/main.js"),
      "compact",
      "t",
    ];
    const cramped = startProcess("sh", command, { cwd: lake.cwd, env: lake.env });

    expect(await cramped.exited).toMatchObject({ code: 1, stderr: expect.stringContaining("Cannot write") });
    expect(await steps.assess("t")).toMatchObject({ state: "parked", why: expect.stringContaining("Cannot write") });
    await expectTidy(lake);
    await steps.compact("t");
    expect((await steps.assess("t")).state).toBe("idle");
    expect(await levels(lake, "t")).toEqual([1]);
    expect(await lake.peer.read("t")).toEqual(rows);
  });
});
