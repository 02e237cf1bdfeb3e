/** A table with the settings that hold for it, and what Dredge may therefore do with it. */
import { createHash } from "node:crypto";
import type { Queryable } from "../../lake/database/database.js";
import { type Lake, readLake } from "../../lake/database/lake.js";
import { unsupportedScheme } from "../../lake/paths.js";
import { type Blocked, type Blocker, blockerOf, commonBlockers, isFault } from "../../policy/blockers.js";
import { tableLayers } from "../../policy/kept-settings.js";
import { keepsLonger, processLayers, serviceFor } from "../../policy/scopes.js";
import type { SettingGroup } from "../../policy/setting-table.js";
import { type Conf, type Layer, problemIn, type ResolvedSettings, resolveSettings } from "../../policy/settings.js";
import { isCalled, labelOf, type LakeTable, tableById } from "./catalog/tables.js";

export interface TableContext {
  lake: Lake;
  table: LakeTable;
  label: string;
  settings: ResolvedSettings;
  /** Properties that say otherwise than what was set through Dredge. */
  overruled: string[];
  blocked: Blocked;
}

export function contextOf(lake: Lake, table: LakeTable, ownLayers: Layer[], conf: Conf = {}): TableContext {
  const label = labelOf(table);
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
  const settings = settingsUnder(serviceFor(lake.services, table.namespace));
  const { disabled, outOfScope, notTargeted, databaseCopy, lapsedScope } = commonBlockers({
    namespace: table.namespace,
    settings,
    lake,
    isCalled: (name) => isCalled(table, name),
    keepsLongerUnder: (service) => keepsLonger(settingsUnder(service).values, settings.values),
  });
  const unsupportedStore = blockerOf("unsupportedStore", unsupportedScheme(table.path));
  const badSettings = (group: SettingGroup): Blocker | undefined =>
    blockerOf("badSettings", problemIn(settings, group));
  const blocked = {
    all: disabled,
    service: outOfScope ?? disabled,
    compaction: unsupportedStore ?? databaseCopy ?? badSettings("compaction"),
    cleanup:
      disabled ??
      outOfScope ??
      notTargeted ??
      unsupportedStore ??
      databaseCopy ??
      lapsedScope ??
      badSettings("cleanup"),
  };
  return { lake, table, label, settings, overruled, blocked };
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
export function settingsDigest({ table, lake, blocked }: TableContext): string {
  const saved = serviceFor(lake.services, table.namespace);
  const outOfScope = blocked.service?.kind === "outOfScope" ? blocked.service.message : undefined;
  return createHash("md5")
    .update(JSON.stringify([table.propertiesDigest, lake.tableSettings.get(table.id), table.path, saved, outOfScope]))
    .update(isFault(blocked.cleanup) ? blocked.cleanup!.message : "")
    .digest("hex");
}
