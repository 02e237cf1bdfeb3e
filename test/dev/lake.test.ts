import pg from "pg";
import { describe, expect, test } from "vitest";
import { canonicalPath } from "../../lake/paths.js";
import { newLake } from "../support/lake.js";
import { until } from "../support/wait.js";

const USERS = { columns: { id: "int64", name: "string", age: "int32" }, primaryKeys: ["id"] };

describe("the real LakeSoul, as the tests drive it", () => {
  test.each([{ storage: "disk" }, { storage: "s3" }, { lakesoul: "2.3" }] as const)(
    "upserts, upserts in part, and reads older versions: %o",
    async (options) => {
      const lake = await newLake(options);
      await lake.peer.create("users", { ...USERS, buckets: 2 });
      expect(await lake.peer.read("users")).toEqual([]);
      const first = [1, 2, 3].map((id) => ({ id, name: `n${id}`, age: id }));
      const written = await lake.peer.write("users", first);
      written.push(...(await lake.peer.write("users", [{ id: 2, age: 20 }], { columns: ["age"] })));

      expect(await lake.peer.read("users")).toEqual([first[0], { id: 2, name: "n2", age: 20 }, first[2]]);
      expect(await lake.peer.read("users", { asOfVersion: 0 })).toEqual(first);
      expect(await lake.files("users")).toEqual(written.map(canonicalPath).sort());
      expect((await lake.metadata.versions("users"))[1]!.timestamp).toBeGreaterThan(Date.now() - 600_000);
    },
  );

  test("hands values over exactly", async () => {
    const lake = await newLake();
    const columns = {
      id: "int64",
      f: "float64",
      d: "decimal(38,4)",
      t: "timestamp[us]",
      b: "binary",
      l: "list<int32>",
    };
    await lake.peer.create("kinds", { columns, primaryKeys: ["id"], namespace: "other" });
    const rows = [
      { id: 1, f: -0, d: null, t: null, b: null, l: null },
      { id: 2n ** 53n + 1n, f: NaN, d: "-12.3400", t: "9999-12-31 23:59:59.123456", b: Buffer.of(0, 255), l: [1, 2] },
    ];
    await lake.peer.write("other.kinds", rows);
    expect(await lake.peer.read("other.kinds")).toEqual(rows);
    expect(await lake.peer.exec("result = catalog.list_tables(args)", "other")).toEqual(["kinds"]);
    await expect(lake.peer.read("absent")).rejects.toThrow(/absent is not found/);
  });

  test("a stream reports exactly the rows that it committed, and the stock trigger fires from version 10", async () => {
    const lake = await newLake();
    const { path } = await lake.peer.create("users", { ...USERS, partitionBy: ["name"] });
    const listener = new pg.Client(lake.database).on("error", () => {});
    const payloads: string[] = [];
    await listener.connect();
    await listener
      .on("notification", ({ payload }) => payloads.push(payload!))
      .query("LISTEN lakesoul_compaction_notify");

    const stream = lake.peer.stream("users", { first: 100, fixed: { name: "x" } });
    await until("it has made 20 commits", () => stream.committed.length >= 20);
    const committed = await stream.stop();

    expect(await lake.peer.read("users")).toEqual(committed.map((id) => ({ id, name: "x", age: id })));
    await listener.query("SELECT");
    expect(payloads).toHaveLength(committed.length - 10);
    expect(JSON.parse(payloads[0]!)).toEqual({
      table_path: path,
      table_partition_desc: "name=x",
      table_namespace: "default",
    });
  });

  test("reads raw metadata as Spark would have meant it", async () => {
    const { peer, metadata } = await newLake();
    await peer.create("users", USERS);
    const [a, b] = await peer.writeEach("users", [[{ id: 1 }], [{ id: 2 }]]);
    const ids = async () => (await peer.read("users")).map((row) => row.id);

    await metadata.commit("users", { files: [{ path: a!, op: "del" }] });
    expect(await ids()).toEqual([2]);
    expect((await metadata.liveFiles("users")).map((file) => file.path)).toEqual([b]);
    await metadata.commit("users", { op: "UpdateCommit", files: [a!] });
    expect(await ids()).toEqual([1]);
    await metadata.commit("users", { op: "DeleteCommit" });
    expect(await ids()).toEqual([]);
    expect(await metadata.rollback("users", 1)).toBe(5);
    expect(await ids()).toEqual([1, 2]);

    const before = await metadata.versions("users");
    await metadata.backdate("users", 1000, { upToVersion: 1 });
    const after = await metadata.versions("users");
    expect(after.map((version, n) => before[n]!.timestamp - version.timestamp)).toEqual([1000, 1000, 0, 0, 0, 0]);
    await metadata.setProperties("users", { "partition.ttl": 3, domain: null });
    expect((await metadata.table("users")).properties).toMatchObject({ hashBucketNum: "1", "partition.ttl": 3 });
    await metadata.changeSchema<any>("users", (schema) => ({
      ...schema,
      fields: [...schema.fields, { ...schema.fields[1], name: "city" }],
    }));
    expect((await peer.read("users"))[0]).toEqual({ id: 1, name: null, age: null, city: null });
    await metadata.dropTable("users");
    await expect(ids()).rejects.toThrow(/not found/);
  });

  test("outlives a restart of PostgreSQL", async () => {
    const lake = await newLake({ ownPostgres: true });
    await lake.peer.create("users", USERS);
    await lake.peer.write("users", [{ id: 1 }]);
    await lake.restartPostgres(() => expect(lake.sql.query("SELECT")).rejects.toThrow());
    expect(await lake.peer.read("users")).toHaveLength(1);
  });
});
