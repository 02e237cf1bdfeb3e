/** A table with the settings that hold for it, and what Dredge may therefore do with it. */
import { createHash } from "node:crypto";
import { steersCleaning } from "../hudi/policy/settings.js";
import { tableLayers } from "../../policy/kept-settings.js";
import { keepsLonger, lapsedScopeKeptMore, lapsedWinners } from "../../policy/scopes.js";
import { SETTINGS } from "../../policy/setting-table.js";
import { type Layer, problemIn, type ResolvedSettings, resolveSettings, settingNamed } from "../../policy/settings.js";
import type { Queryable } from "../../lake/database/database.js";
import { type Lake, readLake } from "../../lake/database/lake.js";
import { IS_A_COPY } from "../../lake/database/ownership.js";
import { isCalled, labelOf, type LakeTable, tableById } from "./catalog/tables.js";
import { unsupportedScheme } from "../../lake/paths.js";

/** The settings of one request. They are the strongest. */
export type Conf = Record<string, string>;

export interface TableContext {
  lake: Lake;
  table: LakeTable;
  label: string;
  settings: ResolvedSettings;
  /** Properties that say otherwise than what was set through Dredge. */
  overruled: string[];
  /** Why Dredge keeps off the table altogether. */
  off?: string;
  /** Why the service, though not a request, keeps off. */
  unwatched?: string;
  /** Why nothing of it may be merged. */
  broken?: string;
  /** Why nothing of it may be deleted. A `fault` needs mending; otherwise someone chose it. */
  uncleanable?: { reason: string; fault: boolean };
}

/** Once a service has said how to clean, a process's own settings cannot cut shorter. */
function withoutCleanup({ source, values }: Layer): Layer {
  const kept = Object.entries(values).filter(([key, text]) => {
    const name = settingNamed(key, text);
    return name === undefined ? !steersCleaning(key) : SETTINGS[name].group === "compaction";
  });
  return { source, values: Object.fromEntries(kept) };
}

/** What lies under a table's own settings, weakest first, for LakeSoul's tables and for Hudi's. */
export function processLayers(ownLayers: Layer[], service: Layer[] | undefined): Layer[] {
  return service ? [...ownLayers.map(withoutCleanup), ...service] : ownLayers;
}

export function contextOf(lake: Lake, table: LakeTable, ownLayers: Layer[], conf: Conf = {}): TableContext {
  const label = labelOf(table);
  const saved = lake.services.get(table.namespace) ?? lake.services.get("");
  const { layers, overruled } = tableLayers(table.properties, lake.tableSettings.get(table.id) ?? []);
  const settingsUnder = (service: Layer[] | undefined): ResolvedSettings => {
    const resolved = resolveSettings([
      ...processLayers(ownLayers, service),
      ...layers,
      { source: "this request", values: conf },
    ]);
    // A job's --redundant.data.save.time stands for compaction.ttl, so its --only.save.once.compaction does not cut it short.
    const { retain, newestOnly } = resolved.origins;
    if (retain && retain.source === newestOnly?.source) resolved.values.newestOnly = false;
    return resolved;
  };
  const settings = settingsUnder(saved);
  const { enabled, namespaces, cleanedTables } = settings.values;

  const off = enabled ? undefined : `${SETTINGS.enabled.key} is false in ${settings.origins.enabled?.source}.`;
  const scope = namespaces?.length ? namespaces : saved || !lake.services.size ? undefined : [...lake.services.keys()];
  const unwatched =
    scope && !scope.includes(table.namespace)
      ? `The namespace ${table.namespace} is outside --database ${scope.join(",")}.`
      : undefined;
  const untargeted =
    cleanedTables?.length && !cleanedTables.some((text) => isCalled(table, text))
      ? `The table is outside --targetTableName ${cleanedTables.join(",")}.`
      : undefined;
  const unreachable = unsupportedScheme(table.path);
  const chosen = off ?? unwatched ?? untargeted ?? unreachable;
  const copy = lake.isCopy ? IS_A_COPY : undefined;
  // Its listener may only be down for a while, and the wider service must not cut its retention short meanwhile.
  const lapsed = lapsedWinners(lake.scopes, table.namespace).find((scope) =>
    keepsLonger(settingsUnder(scope.layers).values, settings.values),
  );
  const orphaned = lapsed && lapsedScopeKeptMore(lapsed);
  const reason = chosen ?? copy ?? orphaned ?? problemIn(settings, "cleanup");
  return {
    lake,
    table,
    label,
    settings,
    overruled,
    off,
    unwatched,
    broken: unreachable ?? copy ?? problemIn(settings, "compaction"),
    uncleanable: reason === undefined ? undefined : { reason, fault: chosen === undefined },
  };
}

/** Undefined once the table has been dropped. */
export async function loadContext(
  db: Queryable,
  ownLayers: Layer[],
  tableId: string,
  conf?: Conf,
): Promise<TableContext | undefined> {
  const table = await tableById(db, tableId);
  return table && contextOf(await readLake(db, tableId), table, ownLayers, conf);
}

/** Changes with anything that could change what is due in the table. */
export function settingsDigest({ table, lake, unwatched, uncleanable }: TableContext): string {
  const saved = lake.services.get(table.namespace) ?? lake.services.get("");
  return createHash("md5")
    .update(JSON.stringify([table.propertiesDigest, lake.tableSettings.get(table.id), table.path, saved, unwatched]))
    .update(uncleanable?.fault ? uncleanable.reason : "")
    .digest("hex");
}
