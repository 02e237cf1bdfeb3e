import { readdirSync, readFileSync } from "node:fs";
import { cp, readFile } from "node:fs/promises";
import { fileURLToPath } from "node:url";
import { packageFile } from "../../util/package-file.js";
import type { Lake } from "./lake.js";

const FOLDER = packageFile("test/fixtures/lakes/");

/** The tables that the real Spark and Flink clients wrote. */
export const CLIENT_TABLES = readdirSync(FOLDER, { withFileTypes: true })
  .filter((entry) => entry.isDirectory())
  .map(({ name }) => ({
    name,
    ...(JSON.parse(readFileSync(`${FOLDER}${name}/about.json`, "utf8")) as {
      writer: string;
      sparkReadIsWrong?: string;
    }),
  }));

const ESCAPES: Record<string, string> = { n: "\n", t: "\t", r: "\r" };

/** A cell of PostgreSQL's COPY text. */
function cell(text: string) {
  return text === "\\N" ? null : text.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter);
}

/** Copies one of them into a lake on disk. `path` names it in any command, and to `lake.metadata`. */
export async function loadClientTable(lake: Lake, name: string) {
  const folder = `${fileURLToPath(lake.root)}/${name}`;
  await cp(`${FOLDER}${name}/files`, folder, { recursive: true });
  const dump = (await readFile(`${FOLDER}${name}/metadata.sql`, "utf8")).replaceAll("@TABLE@", folder);
  for (const [, target, lines] of dump.matchAll(/^COPY (.*) FROM stdin;\n([^]*?)^\\\.$/gm)) {
    for (const line of lines!.split("\n").filter(Boolean)) {
      const values = line.split("\t").map(cell);
      await lake.sql.query(`insert into ${target} values (${values.map((_, index) => `$${index + 1}`)})`, values);
    }
  }
  const { id, path } = await lake.metadata.table(/^table_\S+/m.exec(dump.slice(dump.indexOf("\n")))![0]);
  const sparkLines = (await readFile(`${FOLDER}${name}/spark-read.jsonl`, "utf8")).split("\n").filter(Boolean);
  return { id, path, folder, sparkLines };
}
