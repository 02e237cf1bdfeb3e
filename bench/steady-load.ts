/** Real writers that upsert without end, and the check that nothing of theirs was lost. */
import { isDeepStrictEqual } from "node:util";
import type { LocalLake } from "../dev/local-lake.js";
import { sum } from "../util/units.js";

export interface Load {
  commits(): number;
  /** Stops the writers, and says whether LakeSoul reads every row. */
  stopAndCheck(): Promise<boolean>;
}

export async function startLoad({ peer }: LocalLake, writers: number, pauseMs: number): Promise<Load> {
  const tables = Array.from({ length: writers }, (_, writer) => `t${writer}`);
  for (const table of tables) await peer.create(table, { columns: { id: "int64", n: "int64" }, primaryKeys: ["id"] });
  // Each commit has a key of its own, so that no later write can cover a lost one.
  const streams = tables.map((table) => peer.stream(table, { pauseMs }));
  return {
    commits: () => sum(streams, ({ committed }) => committed.length),
    async stopAndCheck() {
      const committed = await Promise.all(streams.map((stream) => stream.stop()));
      const rows = await Promise.all(tables.map((table) => peer.read(table)));
      return isDeepStrictEqual(
        rows,
        committed.map((numbers) => numbers.map((id) => ({ id, n: id }))),
      );
    },
  };
}
