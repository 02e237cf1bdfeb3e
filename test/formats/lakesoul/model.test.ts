/** Seeded histories over the real stack, held against a plain model and every client's rules. `SEED=n` repeats one; `npm run soak` runs many. */
import { expect, test } from "vitest";
import type { WriteOptions } from "../../../dev/peer.js";
import { ensureTools } from "../../../dev/tools.js";
import { installFence } from "../../../formats/lakesoul/catalog/fence.js";
import { sealIfDue } from "../../../formats/lakesoul/compaction/seal.js";
import { addressOf } from "../../../formats/lakesoul/discovery/find-work.js";
import { childrenOf } from "../../../lake/merge/schema/types.js";
import { groupBy } from "../../../util/collections.js";
import { compactAndWait } from "../../../workers/temporal/starting.js";
import {
  incrementalRead,
  jvmWriterRetries,
  oldReaderConcatenates,
  streamBatch,
  streamOffset,
  updateConflicts,
  versionAt,
} from "../../support/client-rules.js";
import { newLake } from "../../support/lake.js";
import { seeded } from "../../support/seeded.js";
import { beginWrite, contextNamed, looseEnds, namedFiles, restore, stepsOn, uncommitted } from "../../support/steps.js";
import { DAY, HOUR, startService } from "../../support/tables.js";
import { newTemporal } from "../../support/temporal.js";

process.env.DREDGE_VORTEX_PYTHON = (await ensureTools()).python;

const { SEED, SOAK } = process.env;
const firstSeed = SOAK ? Date.now() % 1e6 : 1;
const SEEDS = SEED ? [Number(SEED)] : Array.from({ length: SOAK ? Number(SOAK) : 2 }, (_, index) => firstSeed + index);
const STEPS = SOAK || SEED ? 200 : 70;

const ARROW_TYPES: Record<string, object> = {
  int64: { name: "int", bitWidth: 64, isSigned: true },
  string: { name: "utf8" },
  decimal: { name: "decimal", precision: 10, scale: 2, bitWidth: 128 },
};

type Row = Record<string, unknown>;
type Rows = Map<number, Row>;

interface Partition {
  value: string;
  rows: Rows;
  /** What each version must read as. */
  versions: Map<number, Rows>;
  sinceWrite: number;
  /** Its rows when partition.ttl expired it, while nothing has happened to it since. */
  expired?: Rows;
  /** Where Spark's stream stands, and the commits that it has yet to get. */
  stream: { offset: number; owed: string[] };
  /** An incremental read that starts at the last rollback, update or cleanup, and the commits that it must return. */
  increment: { start: number; commits: string[] };
}

test.each(SEEDS)(
  "LakeSoul's rows equal the model after every step, with seed %i",
  async (seed) => {
    const { below, pick } = seeded(seed);
    const [lake, temporal] = await Promise.all([newLake({ storage: seed % 4 === 2 ? "s3" : "disk" }), newTemporal()]);
    const { peer, metadata } = lake;
    const steps = await stepsOn(lake);
    await startService(lake, ["worker"], { ...temporal.env, DREDGE_VORTEX_PYTHON: process.env.DREDGE_VORTEX_PYTHON });

    const columns = ["a", "b", "s", "n", "x"];
    const dropped: string[] = [];
    /** The fields that the struct `s` has had, and those that it has. */
    const everFields = ["f0", "f1"];
    let fields = [...everFields];
    const types: Record<string, string> = { n: "int32", x: "float64" };
    const properties = { lakesoul_cdc_change_column: "op", "compaction.ttl": "2" };
    const shape = {
      columns: {
        k: "int64",
        op: "string",
        a: "string",
        b: "string",
        s: "struct<f0:int64,f1:int64>",
        ...types,
        p: "string",
      },
      primaryKeys: ["k"],
      partitionBy: ["p"],
    };
    await peer.create("t", { ...shape, buckets: 1 + below(2), properties });
    const partitions = ["x", "y"].map((value): Partition => ({
      value,
      rows: new Map(),
      versions: new Map(),
      sinceWrite: 0,
      stream: { offset: 0, owed: [] },
      increment: { start: 0, commits: [] },
    }));
    const descOf = ({ value }: Partition) => `p=${value}`;
    let format = pick(["parquet", "parquet", "vortex"] as const);
    let partitionTtl: number | null = null;
    let counter = 0;
    const isFenced = seed % 2 === 1;
    if (isFenced) await installFence(steps.deps.postgres);
    const versionsOf = (partition: Partition) => metadata.versions("t", descOf(partition));

    /** LakeSoul's reader gives stale rows for a bucket whose formats alternate, so it could not judge one. */
    async function alternates(partition: Partition, next: string[] = []) {
      const paths = (await metadata.liveFiles("t", { partition: descOf(partition) })).map(({ path }) => path);
      return [...groupBy(paths, (path) => /_(\d+)\./.exec(path.slice(-14))![1]).values()].some((bucket) => {
        const formats = [...bucket.map((path) => path.split(".").at(-1)), ...next];
        return formats.filter((each, index) => each !== formats[index - 1]).length > 2;
      });
    }

    async function filesOf(partition: Partition, version?: number) {
      const paths = (await metadata.liveFiles("t", { partition: descOf(partition), version })).map(({ path }) => path);
      const facts = await steps.deps.merger.inspect(paths);
      return paths.map((path, index) => ({ path, bucket: /_(\d+)\.\w+$/.exec(path)![1], ...facts[index]! }));
    }

    /** LakeSoul's reader fails at a bucket whose structs lack one of the table's fields, or differ from each other. */
    async function unreadableBuckets(partition: Partition, version?: number) {
      if (everFields.length === 2 && fields.length === 2) return [];
      const buckets = groupBy(await filesOf(partition, version), ({ bucket }) => bucket);
      return [...buckets].flatMap(([bucket, files]) => {
        const structs = files.flatMap((file) => file.fields.filter(({ name }) => name === "s"));
        const names = structs.map(({ type }) => childrenOf(type).map(({ name }) => name));
        const isFine = names.every(
          (own) => fields.every((name) => own.includes(name)) && own.length === names[0]!.length,
        );
        return isFine ? [] : [bucket];
      });
    }

    async function compact(partition: Partition, full: boolean, conf: Record<string, string>, rewrite = false) {
      const { table } = await contextNamed(steps.session, "t");
      const read = (await versionsOf(partition)).at(-1);
      const before = (await metadata.liveFiles("t", { partition: descOf(partition) })).map(({ path }) => path);
      expect(
        (await compactAndWait(temporal.client, addressOf(table, descOf(partition)), { full, rewrite, conf })).problem,
      ).toBeUndefined();
      const outputs = (await filesOf(partition)).filter(({ path }) => !before.includes(path));
      for (const { bucket } of outputs) expect(await unreadableBuckets(partition)).not.toContain(bucket);
      if (rewrite) expect(outputs.flatMap((file) => file.columns).filter((name) => dropped.includes(name))).toEqual([]);
      expect(await alternates(partition)).toBe(false);
      const versions = await versionsOf(partition);
      if (read) expect(updateConflicts(versions, read.version)).toBe(versions.at(-1)!.version > read.version);
    }

    const byPython = async (_: Partition, rows: Row[], options: WriteOptions): Promise<unknown> =>
      peer.write("t", rows, options);

    /** Flink's upsert, which a compaction overtakes. It tries again, unless the fence has moved it on top. */
    async function overtaken(partition: Partition, rows: Row[], options: WriteOptions) {
      const files = await uncommitted(lake, "t", rows, options);
      const commit = { partition: descOf(partition), op: "MergeCommit" as const, files };
      const lastKind = (await versionsOf(partition)).findLast(({ op }) => /Append|Merge/.test(op))?.op;
      const { commitId, finish } = await beginWrite(lake, "t", commit);
      // The guard would wait for it. This is a writer that has stalled for longer than the guard's patience.
      const sighting = [(await metadata.table("t")).id, commit.partition, commitId];
      await lake.sql.query("insert into dredge.sightings values ($1, $2, $3, 0, false)", sighting);
      await compact(partition, true, { "dredge.compaction.format": format });
      await remember(partition);
      if (
        await finish().then(
          () => true,
          () => false,
        )
      )
        return;
      expect(isFenced).toBe(false);
      if (lastKind) expect(jvmWriterRetries(lastKind, await versionsOf(partition))).toBe(true);
      await metadata.finishCommit("t", commitId, commit);
    }

    /** Streams and incremental reads cannot pass a user's own rollback or update, nor start before the kept versions. */
    async function restartReaders(partition: Partition) {
      const offset = streamOffset(await versionsOf(partition));
      partition.stream = { offset, owed: [] };
      partition.increment = { start: offset, commits: [] };
    }

    async function expectReaders(partition: Partition) {
      const versions = await versionsOf(partition);
      const { stream, increment } = partition;
      expect(oldReaderConcatenates(versions)).toBe(false);
      expect(streamBatch(versions, stream.offset) ?? []).toEqual(stream.owed);
      partition.stream = { offset: Math.max(stream.offset, streamOffset(versions)), owed: [] };
      expect(incrementalRead(versions, increment.start)).toEqual(increment.commits);
      for (const { version, timestamp } of versions) {
        expect(partition.versions.get(versionAt(versions, timestamp)!.version)).toEqual(
          partition.versions.get(version),
        );
      }
    }

    function newValue(column: string) {
      if (column === "s") return Object.fromEntries(fields.map((name) => [name, counter++]));
      return column === "n" ? counter++ : column === "x" ? counter++ + 0.5 : `${column}${counter++}`;
    }

    /** A row of the model as the table's present schema shows it. */
    function asTyped({ k, op, p, ...values }: Row): Row {
      const typed = (column: string, value: any) => {
        if (column === "s") return Object.fromEntries(fields.map((name) => [name, value[name] ?? null]));
        return types[column] === "string" ? String(value) : types[column] === "decimal" ? value.toFixed(2) : value;
      };
      return {
        k,
        op,
        p,
        ...Object.fromEntries(columns.map((name) => [name, values[name] == null ? null : typed(name, values[name])])),
      };
    }

    const alter = (name: string, change: (field: any) => any[]) =>
      metadata.changeSchema("t", (schema: any) => ({
        ...schema,
        fields: schema.fields.flatMap((field: any) => (field.name === name ? change(field) : [field])),
      }));

    async function write(partition: Partition, written: string[], op: () => string, commit = byPython) {
      if (await alternates(partition, [format])) await compact(partition, true, {});
      await remember(partition);
      const rows = [...new Set(Array.from({ length: 1 + below(6) }, () => below(16)))].map((k) => {
        const label = op();
        const values = written.map((column) => [column, label === "delete" || !below(5) ? null : newValue(column)]);
        return { k, op: label, p: partition.value, ...Object.fromEntries(values) };
      });
      await commit(partition, rows.map(asTyped), { format, columns: ["op", ...written] });
      const commitId = (await versionsOf(partition)).at(-1)!.snapshot.at(-1)!;
      partition.stream.owed.push(commitId);
      partition.increment.commits.push(commitId);
      partition.expired = undefined;
      partition.rows = new Map(partition.rows);
      for (const row of rows) {
        if (row.op === "delete") partition.rows.delete(row.k);
        else partition.rows.set(row.k, { ...partition.rows.get(row.k), ...row });
      }
      partition.sinceWrite = 0;
    }

    async function goBack(partition: Partition, commit: (version: number) => Promise<unknown>) {
      if (!partition.versions.size) return;
      const [version, rows] = pick([...partition.versions]);
      await commit(version);
      await sealIfDue(steps.deps, await steps.keyOf("t", descOf(partition)), {});
      await restartReaders(partition);
      Object.assign(partition, { rows, sinceWrite: 0 });
    }

    const upsert = (partition: Partition) => write(partition, columns, () => pick(["insert", "update"]));
    const actions: Record<string, [weight: number, act: (partition: Partition) => Promise<unknown>]> = {
      upsert: [6, upsert],
      "overtaken upsert": [2, (partition) => write(partition, columns, () => "update", overtaken)],
      restore: [
        2,
        async (partition) => {
          if (!partition.expired) return;
          await restore(steps, "t", descOf(partition));
          Object.assign(partition, { rows: partition.expired, expired: undefined, sinceWrite: 0 });
          await restartReaders(partition);
        },
      ],
      "partial upsert": [3, (partition) => write(partition, [pick(columns)], () => "update")],
      delete: [3, (partition) => write(partition, columns, () => "delete")],
      "switch format": [1, async () => (format = pick(["parquet", "parquet", "vortex"] as const))],
      "add a column": [
        1,
        async () => {
          if (columns.length >= 9) return;
          const name = `c${columns.length + dropped.length}`;
          columns.push(name);
          await metadata.changeSchema("t", (schema: any) => ({
            ...schema,
            fields: [...schema.fields, { ...schema.fields[2], name }],
          }));
        },
      ],
      "drop a column": [
        1,
        async () => {
          const name = columns.findLast((each) => /^[bc]/.test(each));
          if (!name) return;
          dropped.push(...columns.splice(columns.indexOf(name), 1));
          await alter(name, () => []);
        },
      ],
      "change a struct": [
        1,
        async (partition) => {
          const gains = fields.length === 1 || below(3) > 0;
          if (gains) everFields.push(`f${everFields.length}`);
          fields = gains ? [...fields, everFields.at(-1)!] : fields.slice(1);
          await alter("s", (field) => [{ ...field, children: fields.map((name) => ({ ...field.children[0], name })) }]);
          await upsert(partition);
          await remember(partition);
          await compact(partition, false, {
            "compaction.level0.file.number.limit": "1",
            "compaction.pick.next.level.min.file.size": "1",
          });
        },
      ],
      "change a type": [
        1,
        async () => {
          const name = pick(["n", "x"]);
          const next = { int32: "int64", int64: "string", float64: pick(["string", "decimal"]) }[types[name]!];
          if (!next) return;
          types[name] = next;
          await alter(name, (field) => [{ ...field, type: ARROW_TYPES[next] }]);
        },
      ],
      rewrite: [1, (partition) => compact(partition, false, {}, true)],
      rollback: [1, (partition) => goBack(partition, (version) => metadata.rollback("t", version, descOf(partition)))],
      "update that names old files": [
        1,
        (partition) =>
          goBack(partition, async (version) => {
            const files = await metadata.liveFiles("t", { partition: descOf(partition), version });
            await metadata.commit("t", {
              partition: descOf(partition),
              op: files.length ? "UpdateCommit" : "DeleteCommit",
              files,
            });
          }),
      ],
      compact: [
        6,
        (partition) =>
          compact(partition, !below(8), {
            "dredge.compaction.strategy": pick(["leveled", "leveled", "leveled", "full"]),
            "dredge.compaction.commits": pick(["1", "3", "10"]),
            "compaction.level0.file.number.limit": pick(["1", "2", "4"]),
            "compaction.level.file.number.limit": pick(["2", "3", "10"]),
            "compaction.level.file.merge.num.limit": pick(["2", "3"]),
            "compaction.pick.next.level.min.file.size": pick(["1", "3k", "100m"]),
            "compaction.pick.next.level.min.file.size.multiplier": pick(["1.5", "5"]),
            ...(!below(4) && { "dredge.compaction.level0.merge.files": "2" }),
            ...(!below(8) && { "dredge.compaction.format": pick(["parquet", "vortex"]) }),
          }),
      ],
      "let time pass": [
        2,
        async () => {
          const passed = pick([2 * HOUR, DAY, 3 * DAY]);
          await metadata.backdate("t", passed);
          for (const partition of partitions) {
            partition.sinceWrite += passed;
            partition.stream.offset = Math.max(0, partition.stream.offset - passed);
            partition.increment.start = Math.max(0, partition.increment.start - passed);
            partition.expired = undefined;
          }
        },
      ],
      "change TTLs": [
        1,
        () =>
          metadata.setProperties("t", {
            "compaction.ttl": pick([0, 1, 5]),
            "partition.ttl": (partitionTtl = pick([null, null, 2.5])),
            only_save_once_compaction: pick([null, null, "true"]),
            "dredge.clean.commits.retained": pick([null, null, 10]),
          }),
      ],
      clean: [
        3,
        async () => {
          expect((await steps.clean("t")).problem).toBeUndefined();
          for (const partition of partitions) {
            if (partitionTtl && partition.sinceWrite >= partitionTtl * DAY) {
              if (partition.rows.size) partition.expired = partition.rows;
              partition.rows = new Map();
            }
            const oldest = Math.min(...partition.versions.keys());
            await remember(partition);
            if (!partition.versions.has(oldest)) await restartReaders(partition);
            for (const [version, rows] of partition.versions) await expectRows(partition, rows, version);
          }
        },
      ],
    };

    /** New versions read as the present rows; versions that have expired are forgotten. */
    async function remember(partition: Partition) {
      const kept = await metadata.versions("t", descOf(partition));
      partition.versions = new Map(
        kept.map(({ version }) => [version, partition.versions.get(version) ?? partition.rows]),
      );
    }

    async function expectRows(partition: Partition, rows: Rows, asOfVersion?: number) {
      if ((await unreadableBuckets(partition, asOfVersion)).length > 0) return;
      const expected = [...rows].sort(([a], [b]) => a - b).map(([, row]) => asTyped(row));
      expect(await peer.read("t", { partition: descOf(partition), asOfVersion, withoutDeletes: true })).toEqual(
        expected,
      );
    }

    const deck = Object.entries(actions).flatMap(([name, [weight]]) => Array<string>(weight).fill(name));
    const history: string[] = [];
    try {
      for (let step = 0; step < STEPS; step++) {
        const [name, partition] = [pick(deck), partitions[below(4) ? 0 : 1]!];
        history.push(`${name} ${partition.value}`);
        await actions[name]![1](partition);
        await remember(partition);
        await expectRows(partition, partition.rows);
        for (const each of partitions) await expectReaders(each);
        expect(await lake.files("t")).toEqual(await namedFiles(lake, "t"));
        expect(await looseEnds(lake)).toEqual([]);
      }
    } catch (error) {
      (error as Error).message += `\nRepeat it with SEED=${seed}. The steps: ${history.join(", ")}`;
      throw error;
    }
  },
  900_000,
);
