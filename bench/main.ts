/** `npm run bench -- --help`. docs/performance.md explains the method. */
import { mkdtemp, realpath, rm } from "node:fs/promises";
import { availableParallelism, cpus, tmpdir } from "node:os";
import { join } from "node:path";
import { Command, InvalidArgumentError } from "commander";
import { amplification } from "./amplification.js";
import { backlog } from "./backlog.js";
import { cleanup, sharedNames } from "./cleanup.js";
import { rival } from "./contestants.js";
import { fence } from "./fence.js";
import { growth } from "./growth.js";
import { hdfs } from "./hdfs.js";
import { hudi } from "./hudi.js";
import { lake } from "./lake.js";
import { machines } from "./machines.js";
import { maintain } from "./maintain.js";
import { million } from "./million.js";
import { weeks } from "./weeks.js";
import { merge } from "./merge.js";
import { s3 } from "./s3.js";
import type { Row, Section } from "./section.js";
import { small } from "./small.js";
import { start } from "./start.js";
import { vortex } from "./vortex.js";

const SECTIONS: Section[] = [
  merge,
  growth,
  s3,
  hdfs,
  vortex,
  small,
  start,
  amplification,
  backlog,
  fence,
  lake,
  maintain,
  cleanup,
  machines,
  million,
  sharedNames,
  weeks,
  hudi,
];

function positive(text: string): number {
  if (!(Number(text) > 0 && Number.isFinite(Number(text)))) throw new InvalidArgumentError("Give a number above 0.");
  return Number(text);
}

function markdownTable(rows: Row[]): string {
  const headings = [...new Set(rows.flatMap((row) => Object.keys(row.figures)))];
  const cells = [headings, ...rows.map((row) => headings.map((heading) => String(row.figures[heading] ?? "")))];
  const widths = headings.map((_, column) => Math.max(3, ...cells.map((line) => line[column]!.length)));
  const lines = [headings, widths.map((width) => "-".repeat(width)), ...cells.slice(1)];
  return lines.map((line) => `| ${line.map((cell, column) => cell.padEnd(widths[column]!)).join(" | ")} |`).join("\n");
}

process.env.AWS_EC2_METADATA_DISABLED = "true";
// Nothing here uses TLS, and with this every Node process would first parse a file of certificates.
delete process.env.NODE_EXTRA_CA_CERTS;
const allShapes = await rival<Record<string, string>>("shapes");
const listing = (entries: string[][]): string =>
  entries.map(([name, about]) => `  ${name!.padEnd(15)}${about}`).join("\n");
const command = new Command("npm run bench --")
  .description("Measures Dredge beside LakeSoul's native engine. Exits with 1 if a target is missed.")
  .argument(
    "[names...]",
    "sections and shapes; all but `million`, `shared-names`, `weeks` and `hudi` by default, and shapes alone mean the section `merge`",
  )
  .option("--scale <factor>", "multiplies the data; at 1, a shape has 100 to 150 MB", positive, 1)
  .option("--repeats <count>", "takes the cheapest of this many runs", positive, 1)
  .option("--json", "prints JSON")
  .addHelpText("after", `\nSections:\n${listing(SECTIONS.map(({ name, title }) => [name, title]))}`)
  .addHelpText("after", `\nShapes:\n${listing(Object.entries(allShapes))}`)
  .exitOverride(({ exitCode }) => process.exit(exitCode && 2))
  .parse();
const { scale, repeats, json } = command.opts<{ scale: number; repeats: number; json?: boolean }>();
const names = command.args;
const shapes = names.filter((name) => Object.hasOwn(allShapes, name));
const sections = SECTIONS.filter(({ name, isLong }) => (names.length === 0 && !isLong) || names.includes(name));
const unknown = names.find((name) => !shapes.includes(name) && !sections.some((section) => section.name === name));
if (unknown !== undefined) command.error(`There is no section or shape "${unknown}". --help lists them.`);

const machine = { cpu: cpus()[0]?.model, cores: availableParallelism(), node: process.version };
const results: Record<string, Row[]> = {};
const folder = await realpath(await mkdtemp(join(tmpdir(), "dredge-bench-")));
try {
  if (!json) console.log(`${machine.cpu}, ${machine.cores} cores, Node ${machine.node}, scale ${scale}`);
  for (const section of sections.length ? sections : [merge]) {
    const rows: Row[] = (results[section.name] = []);
    for await (const row of section.run({
      scale,
      repeats,
      folder,
      shapes: shapes.length ? shapes : Object.keys(allShapes),
    })) {
      rows.push(row);
      const verdict = row.misses.length ? `MISSES ${row.misses.join(", ")}` : "done";
      console.error(`${section.name}, ${Object.values(row.figures)[0]}: ${verdict}`);
      if (row.misses.length) process.exitCode = 1;
    }
    if (!json) console.log(`\n${section.title}\n\n${markdownTable(rows)}\n`);
  }
  if (json) console.log(JSON.stringify({ machine, scale, sections: results }, undefined, 2));
} finally {
  await rm(folder, { recursive: true, force: true });
}
