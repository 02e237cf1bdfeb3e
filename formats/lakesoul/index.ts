/** LakeSoul tables, which Dredge merges and commits itself, partition by partition. */
import type { TableFormat } from "../format.js";
import { requestInspection } from "./catalog/changes.js";
import { findTable, isCalled, type LakeTable, listTables } from "./catalog/tables.js";
import { tidyUp } from "./cleanup/tidy.js";
import { diagnoseLakeSoul } from "./doctor/index.js";
import { archiveTables } from "./requests/archive.js";
import { cleanTables } from "./requests/clean.js";
import { compactTable } from "./requests/compact.js";
import { explainTable } from "./requests/explain.js";
import { tableHistory } from "./requests/history.js";
import { maintainTables } from "./requests/maintain.js";
import { restoreTable } from "./requests/restore.js";
import { contextFor, partitionsNamed } from "./requests/select.js";
import { changeTableSettings } from "./requests/settings.js";
import { tableStatus } from "./requests/status.js";
import { changeTableTtl } from "./requests/ttl.js";
import { verifyTables } from "./requests/verify.js";

export const lakeSoul: TableFormat<LakeTable> = {
  name: "lakesoul",
  title: "LakeSoul",
  effectOfPause: 'Nothing there is compacted or deleted until "dredge resume".',
  list: async ({ deps, hasLakeSoul }) => (hasLakeSoul ? listTables(deps.postgres) : []),
  find: async ({ deps, hasLakeSoul }, text) => (hasLakeSoul ? findTable(deps.postgres, text) : undefined),
  isCalled,
  wake: requestInspection,
  status: tableStatus,
  explain: explainTable,
  history: tableHistory,
  diagnose: diagnoseLakeSoul,
  compact: compactTable,
  clean: cleanTables,
  archive: archiveTables,
  maintain: maintainTables,
  changeSettings: changeTableSettings,
  async requirePartition(session, table, partition) {
    await partitionsNamed(session, await contextFor(session, table), partition, true);
  },
  verify: verifyTables,
  restore: restoreTable,
  changeTtl: changeTableTtl,
  tidyUp,
};
