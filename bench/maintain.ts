import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { startLocalLake } from "../dev/local-lake.js";
import { addQuietTables } from "../dev/quiet-lake.js";
import { packageFile } from "../util/package-file.js";
import { sum } from "../util/units.js";
import { missed, rounded, type Section } from "./section.js";
import { secondsOf } from "./watching.js";

async function measure(tables: number): Promise<{ cpu: number; seconds: number }> {
  const local = await startLocalLake();
  try {
    const { id } = await local.peer.create("like", { columns: { id: "int64", value: "string" }, primaryKeys: ["id"] });
    await addQuietTables(local.sql, id, { tables, partitionsATable: 1, discardsAPartition: 2 });
    await local.dredge("archive", "like");
    let printed = "";
    const seconds = await secondsOf(async () => {
      const args = [
        "-c",
        '"$@" >/dev/null && times',
        "sh",
        process.execPath,
        packageFile("dist/cli/main.js"),
        "maintain",
      ];
      const env = { ...local.env, PATH: process.env.PATH };
      printed = (await promisify(execFile)("sh", args, { env, cwd: local.folder })).stdout;
    });
    return {
      seconds,
      cpu: sum(printed.matchAll(/(\d+)m([\d.]+)s/g), ([, minutes, rest]) => 60 * Number(minutes) + Number(rest)),
    };
  } finally {
    await local.close();
  }
}

export const maintain: Section = {
  name: "maintain",
  title: "dredge maintain with nothing to do",
  async *run({ scale }) {
    let baseline: number | undefined;
    for (const tables of [250, 2500].map((usual) => Math.round(usual * scale))) {
      const { cpu, seconds } = await measure(tables);
      baseline ??= cpu;
      yield {
        figures: {
          tables,
          seconds: rounded(seconds),
          "CPU s": rounded(cpu),
          "over the first": rounded(cpu / baseline),
        },
        misses: missed({ "12 times": cpu <= 12 * baseline }),
      };
    }
  },
};
