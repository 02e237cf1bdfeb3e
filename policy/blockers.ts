/** What keeps Dredge from working on a table, whatever its format. */
import { describeScope, inScope, lapsedWinners, type Scope, serviceFor } from "./scopes.js";
import { SETTINGS } from "./setting-table.js";
import type { Layer, ResolvedSettings } from "./settings.js";

export type BlockerKind =
  | "disabled"
  | "outOfScope"
  | "notTargeted"
  | "unsupportedStore"
  | "databaseCopy"
  | "lapsedScope"
  | "badSettings"
  /** The metadata cannot be read at all. */
  | "unreadable"
  /** It can be read, but working on the table as it is could lose rows. */
  | "unsafe";

export interface Blocker {
  kind: BlockerKind;
  message: string;
}

/** What stops each kind of work on one table. */
export interface Blocked {
  /** Everything, even on request. */
  all?: Blocker;
  /** What the service would do unasked. */
  service?: Blocker;
  compaction?: Blocker;
  cleanup?: Blocker;
}

export interface Placement {
  namespace: string;
  settings: Pick<ResolvedSettings, "values" | "origins">;
  lake: { isCopy: boolean; scopes: Scope[]; services: Map<string, Layer[]> };
  isCalled: (name: string) => boolean;
  /** Whether the table would keep more under a service with these settings. */
  keepsLongerUnder: (service: Layer[]) => boolean;
}

export const IS_A_COPY =
  "This database is a copy or a logical restore of the one that Dredge was set up in, so it may name files that the " +
  'original still needs. Nothing is compacted or deleted here until you run "dredge adopt"; add --dry-run to read what that means.';

const CHOSEN: BlockerKind[] = ["disabled", "outOfScope", "notTargeted", "unsupportedStore"];

/** Whether somebody must fix it. Otherwise somebody chose it. */
export function isFault(blocker: Blocker | undefined): boolean {
  return blocker !== undefined && !CHOSEN.includes(blocker.kind);
}

export function blockerOf(kind: BlockerKind, message: string | undefined | false): Blocker | undefined {
  return message ? { kind, message } : undefined;
}

type CommonKind = "disabled" | "outOfScope" | "notTargeted" | "databaseCopy" | "lapsedScope";

/** Each format decides which of its work these stop. */
export function commonBlockers(placement: Placement): Partial<Record<CommonKind, Blocker>> {
  const { namespace, settings, lake, isCalled, keepsLongerUnder } = placement;
  const { enabled, namespaces, cleanedTables = [] } = settings.values;
  const isClaimed = !lake.services.size || serviceFor(lake.services, namespace) !== undefined;
  const scope = namespaces?.length ? namespaces : isClaimed ? [] : [...lake.services.keys()];
  // Its listener may only be down for a while, and the wider service must not cut its retention short meanwhile.
  const lapsed = lapsedWinners(lake.scopes, namespace).find(({ layers }) => keepsLongerUnder(layers));
  return {
    disabled: blockerOf(
      "disabled",
      !enabled && `${SETTINGS.enabled.key} is false in ${settings.origins.enabled?.source}.`,
    ),
    outOfScope: blockerOf(
      "outOfScope",
      !inScope(scope, namespace) && `The namespace ${namespace} is outside --database ${scope.join(",")}.`,
    ),
    notTargeted: blockerOf(
      "notTargeted",
      cleanedTables.length > 0 &&
        !cleanedTables.some(isCalled) &&
        `The table is outside --targetTableName ${cleanedTables.join(",")}.`,
    ),
    databaseCopy: blockerOf("databaseCopy", lake.isCopy && IS_A_COPY),
    lapsedScope: blockerOf(
      "lapsedScope",
      lapsed &&
        `A service for ${describeScope(lapsed)} kept more than the present one would, and has stopped. ` +
          `Start it again, or run "dredge scopes forget ${lapsed.namespaces.join(",")}" to go by the present settings.`,
    ),
  };
}
