import { createHash } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { isSettled, startLocalLake, waitUntil } from "../dev/local-lake.js";
import type { Row } from "../dev/peer.js";
import { megabytes, missed, rounded, type Section } from "./section.js";

const COMMITS = 1000;
const ROWS_A_COMMIT = 800;
/** The default byte limits over 64, so that commits of 16 KB behave as commits of 1 MB do under the defaults. */
const LIMITS = {
  "compaction.max.bytes.for.level.base": "1600k",
  "compaction.pick.next.level.min.file.size": "1600k",
  "compaction.level.file.merge.size.limit": "16m",
  "compaction.level.max.file.size": "80m",
};
const STRATEGIES = ["leveled", "full"];

/** Half of a commit's rows are new keys, and half update earlier ones. */
function commitOf(n: number): Row[] {
  const half = ROWS_A_COMMIT / 2;
  return Array.from({ length: ROWS_A_COMMIT }, (_, index) => {
    const value = createHash("md5").update(`${n} ${index}`).digest("hex");
    return { id: index < half ? n * half + index : parseInt(value.slice(0, 8), 16) % ((n + 1) * half), value };
  });
}

export const amplification: Section = {
  name: "amplification",
  title: `Write amplification over ${COMMITS} commits`,
  async *run() {
    const lake = await startLocalLake();
    try {
      await lake.serve(Object.entries(LIMITS).flatMap((pair) => ["--conf", pair.join("=")]));
      for (const strategy of STRATEGIES) {
        const properties = { "dredge.compaction.strategy": strategy };
        const { id } = await lake.peer.create(strategy, {
          columns: { id: "int64", value: "string" },
          primaryKeys: ["id"],
          properties,
        });
        const model = new Map<unknown, Row>();
        for (let n = 0; n < COMMITS; n += 10) {
          const commits = Array.from({ length: 10 }, (_, index) => [
            ...new Map(commitOf(n + index).map((row) => [row.id, row])).values(),
          ]);
          for (const row of commits.flat()) model.set(row.id, row);
          await lake.peer.writeEach(strategy, commits);
          await waitUntil(
            "the table has settled",
            // The newest version is then the seal.
            async () => (await lake.metadata.versions(strategy)).at(-2)!.op === "CompactionCommit" && isSettled(lake),
          );
        }

        const { rows } = await lake.sql.query<{ written: number; rewritten: number }>(
          `select (select sum(size) from data_commit_info, unnest(file_ops) where table_id = $1 and commit_op <> 'CompactionCommit')::float8 as written,
                  (select sum((summary->>'bytesOut')::bigint) from dredge.compactions where table_id = $1)::float8 as rewritten`,
          [id],
        );
        const { written, rewritten } = rows[0]!;
        const expected = [...model.values()].sort((a, b) => Number(a.id) - Number(b.id));
        const agree = isDeepStrictEqual(await lake.peer.read(strategy), expected);
        yield {
          figures: {
            strategy,
            "written MB": megabytes(written),
            "rewritten MB": megabytes(rewritten),
            "rewritten / written": rounded(rewritten / written),
            "files at the end": (await lake.metadata.liveFiles(strategy)).length,
            "rows agree": agree,
          },
          misses: missed({ "rows agree": agree }),
        };
      }
    } finally {
      await lake.close();
    }
  },
};
