/** `dredge hudi add`, `remove` and `list`. */
import { PermanentError } from "../../../util/errors.js";
import type { Report } from "../../../util/report.js";
import type { Registry } from "../../format.js";
import type { SettingsChange } from "../../requests.js";
import type { Session } from "../../session.js";
import { readTableConfig } from "../catalog/read.js";
import {
  addHudiTable,
  changeHudiSettings,
  type HudiTable,
  listHudiTables,
  remember,
  removeHudiTable,
} from "../catalog/tables.js";
import { tableKeyOf } from "../policy/settings.js";
import { describeVersion } from "../policy/table.js";
import { findHudiTable, locate } from "./find.js";
import { judgeSettings, withTableKeys } from "./settings.js";
import { inspectHudiTables, viewOf } from "./view.js";

async function add(session: Session, name: string, typed: string, pairs: SettingsChange["set"]): Promise<Report> {
  const { postgres, store } = session.deps;
  const { path, spelling, place } = await locate(session, typed);
  // What --conf says here is meant to last as well.
  const flagged = Object.entries({ ...session.engine.conf, ...session.conf }).filter(([key]) => tableKeyOf(key));
  const settings = withTableKeys([...flagged, ...pairs]);
  const config = await readTableConfig(store, path);
  const same = (await listHudiTables(postgres)).find((table) => table.name === name && table.place === place);
  const notices = await judgeSettings(session, name, { ...same?.settings, ...settings });
  if (same) {
    await changeHudiSettings(postgres, same.id, settings, []);
    await remember(postgres, same.id, { spelling });
  } else if (!(await addHudiTable(postgres, { name, path, place, settings, memory: { spelling } }))) {
    const other = (await listHudiTables(postgres)).find((table) => table.name === name || table.place === place);
    throw new PermanentError(
      `${other?.name} is already the Hudi table at ${other?.path}. "dredge hudi remove" frees its name and its path.`,
    );
  }

  const [inspection] = await inspectHudiTables(session, [(await findHudiTable(session, name))!]);
  const blocker = inspection!.blocked.compaction;
  const work = config.type === "MERGE_ON_READ" ? "merge-on-read" : "copy-on-write, so it is only cleaned and archived";
  const summary = [
    `${same ? "Kept" : "Added"} ${name}: ${path}, ${describeVersion(config.version)}, ${work}.`,
    blocker
      ? `Nothing runs on it yet. ${blocker.message}`
      : '"dredge doctor" checks its Spark, and prints the options for its writer.',
  ];
  return { data: viewOf(inspection!), summary, notices };
}

async function describe(session: Session): Promise<Report> {
  const tables = (await inspectHudiTables(session, await listHudiTables(session.deps.postgres))).map(viewOf);
  const rows = tables.map(({ table, type = "-", tableVersion = "-", pool, state, path }) => [
    table,
    type,
    String(tableVersion),
    pool,
    state,
    path,
  ]);
  const summary = rows.length
    ? { rows: [["NAME", "TYPE", "VERSION", "POOL", "STATE", "PATH"], ...rows] }
    : 'There is no Hudi table. "dredge hudi add NAME PATH" adds one.';
  return { data: { tables }, summary: [summary] };
}

export const hudiRegistry: Registry<HudiTable> = {
  examples: ["orders s3://lake/orders", "events /data/events dredge.pool=large dredge.hudi.timezone=Asia/Shanghai"],
  isEmpty: async (db) => !(await listHudiTables(db)).length,
  add,
  remove: ({ deps }, { id }) => removeHudiTable(deps.postgres, id),
  describe,
};
