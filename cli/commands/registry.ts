/** `hudi add`, `hudi remove`, `hudi list` and `setup hudi`. */
import type { Command } from "commander";
import { readTableConfig } from "../../formats/hudi/catalog/read.js";
import { addHudiTable, listHudiTables, remember, removeHudiTable } from "../../formats/hudi/catalog/tables.js";
import { setupHudi } from "../../formats/hudi/engine/install.js";
import { tableKeyOf } from "../../formats/hudi/policy/settings.js";
import { describeVersion } from "../../formats/hudi/policy/table.js";
import { hudiTableNamed, locate, noSuchHudiTable } from "../../formats/hudi/requests/find.js";
import {
  changeSettings,
  parseHudiPairs,
  refuseBadSettings,
  showNotices,
} from "../../formats/hudi/requests/settings.js";
import { inspectHudiTables, viewOf } from "../../formats/hudi/requests/view.js";
import { isCalled, labelOf, listTables } from "../../formats/lakesoul/catalog/tables.js";
import { PermanentError, UsageError } from "../../util/errors.js";
import type { Session } from "../../workers/session.js";
import type { CommonOptions } from "../../workers/settings/configuration.js";
import { withLake } from "../lake.js";
import { examples, reportCommand } from "../options.js";
import { columns, emit } from "../output.js";

/** It becomes part of a workflow's id, and must not be taken for a path or a flag. */
const NAME = /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_.-]*$/u;
const LONGEST_NAME = 180;

async function refuseTakenName(session: Session, name: string): Promise<void> {
  const tables = session.hasLakeSoul ? await listTables(session.deps.postgres) : [];
  const taken = tables.find((table) => isCalled(table, name) || table.name === name);
  if (taken)
    throw new PermanentError(`${name} already names the LakeSoul table ${labelOf(taken)}. Choose another name.`);
}

async function add(
  session: Session,
  name: string,
  typed: string,
  pairs: string[],
  options: CommonOptions,
): Promise<void> {
  const { postgres, store } = session.deps;
  const { path, spelling, place } = await locate(session, typed);
  // What --conf says here is meant to last as well.
  const flagged = Object.entries({ ...session.engineConf, ...session.conf }).filter(([key]) => tableKeyOf(key));
  const settings = parseHudiPairs([...flagged.map((pair) => pair.join("=")), ...pairs]);
  const config = await readTableConfig(store, path);
  await refuseTakenName(session, name);
  const same = (await listHudiTables(postgres)).find((table) => table.name === name && table.place === place);
  if (same) {
    await changeSettings(session, same, settings, []);
    await remember(postgres, same.id, { spelling });
  } else {
    await refuseBadSettings(session, settings);
    if (!(await addHudiTable(postgres, { name, path, place, settings, memory: { spelling } }))) {
      const other = (await listHudiTables(postgres)).find((table) => table.name === name || table.place === place);
      throw new PermanentError(
        `${other?.name} is already the Hudi table at ${other?.path}. "dredge hudi remove" frees its name and its path.`,
      );
    }
  }

  const [inspection] = await inspectHudiTables(session, [(await hudiTableNamed(session, name))!]);
  showNotices(name, inspection!.settings);
  const work = config.type === "MERGE_ON_READ" ? "merge-on-read" : "copy-on-write, so it is only cleaned and archived";
  emit(options, viewOf(inspection!), () => [
    `${same ? "Kept" : "Added"} ${name}: ${path}, ${describeVersion(config.version)}, ${work}.`,
    inspection!.unfit
      ? `Nothing runs on it yet. ${inspection!.unfit}`
      : '"dredge doctor" checks its Spark, and prints the options for its writer.',
  ]);
}

async function remove(session: Session, name: string, options: CommonOptions): Promise<void> {
  const table = await hudiTableNamed(session, name);
  if (!table) throw await noSuchHudiTable(session, name);
  await removeHudiTable(session.deps.postgres, table.id);
  emit(options, { table: table.name, path: table.path }, () => [
    `Removed ${table.name}, with its settings and history. The table at ${table.path} stays as it is.`,
  ]);
}

async function list(session: Session, options: CommonOptions): Promise<void> {
  const tables = (await inspectHudiTables(session, await listHudiTables(session.deps.postgres))).map(viewOf);
  const rows = tables.map(({ table, type = "-", tableVersion = "-", pool, state, path }) => [
    table,
    type,
    String(tableVersion),
    pool,
    state,
    path,
  ]);
  emit(options, { tables }, () =>
    rows.length
      ? columns([["NAME", "TYPE", "VERSION", "POOL", "STATE", "PATH"], ...rows])
      : ['There is no Hudi table. "dredge hudi add NAME PATH" adds one.'],
  );
}

export function addHudi(program: Command): void {
  const hudi = program.command("hudi").description("add, remove and list the Hudi tables that Dredge maintains");
  reportCommand(
    hudi,
    "add <name> <path> [key=value...]",
    "have Dredge maintain the Hudi table at this path; the name then works wherever a table's does",
    "dredge hudi add orders s3://lake/orders",
    "dredge hudi add events /data/events dredge.pool=large dredge.hudi.timezone=Asia/Shanghai",
  ).action((name: string, path: string, pairs: string[], options: CommonOptions) => {
    if (!NAME.test(name) || Buffer.byteLength(name) > LONGEST_NAME)
      throw new UsageError(
        `The name comes first, and takes letters, digits, dots, dashes and underscores, up to ${LONGEST_NAME} bytes.`,
      );
    if (/:\/\/[^/]*:[^/]*@/.test(path))
      throw new UsageError(
        "The path holds a password, which would show wherever the path does. Use the AWS_* variables.",
      );
    return withLake({ ...options, forHudi: true }, "writes", (session) => add(session, name, path, pairs, options));
  });
  reportCommand(
    hudi,
    "remove <name>",
    "stop maintaining a Hudi table, and leave its files as they are",
    "dredge hudi remove orders",
  ).action((name: string, options: CommonOptions) =>
    withLake({ ...options, forHudi: true }, "writes", (session) => remove(session, name, options)),
  );
  reportCommand(hudi, "list", "list the Hudi tables", "dredge hudi list").action((options: CommonOptions) =>
    withLake({ ...options, forHudi: true }, "reads", (session) => list(session, options)),
  );
}

export function addHudiSetup(setup: Command): void {
  setup
    .command("hudi")
    .description("install a local Spark and a Hudi bundle for the current user; it needs Java and Python")
    .requiredOption("--hudi-version <release>", "the release that the table's writer runs, such as 0.15.0")
    .option("--s3", "also install Hadoop's S3 client (about 280 MB)")
    .option("--json", "print the report as JSON")
    .addHelpText("after", examples("dredge setup hudi --hudi-version 0.15.0 && dredge doctor"))
    .action(async (options: { hudiVersion: string; s3?: boolean; json?: boolean }) => {
      const { hudiVersion: release, s3 } = options;
      const { sparkHome, bundles } = await setupHudi({ release, s3 }, process.env, (line) =>
        process.stderr.write(`${line}\n`),
      );
      emit(options, { spark: sparkHome, bundle: bundles.get(release) }, () => [
        `Hudi ${release} is ready (${sparkHome}). Parked tables are tried again within the hour, or now by "dredge maintain".`,
      ]);
    });
}
