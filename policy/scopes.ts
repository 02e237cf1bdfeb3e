/** Whose settings hold for a namespace, when several services have each taken some namespaces or all of them. */
import { keepsNewestOnly, retentionPeriodOf } from "./retention.js";
import type { Settings } from "./setting-table.js";
import type { Layer } from "./settings.js";

export interface Scope {
  /** Sorted. Empty is the whole lake. */
  namespaces: string[];
  layers: Layer[];
  startedAt: number;
  /** Its listener has gone while another went on, so no service claims it any more. */
  isLapsed: boolean;
}

function widthOf({ namespaces }: Scope): number {
  return namespaces.length || Number.MAX_SAFE_INTEGER;
}

function covers({ namespaces }: Scope, namespace: string): boolean {
  return !namespaces.length || namespaces.includes(namespace);
}

export function describeScope({ namespaces }: Pick<Scope, "namespaces">): string {
  return namespaces.length ? `--database ${namespaces.join(",")}` : "the whole lake";
}

/** By namespace, with "" for every other one. The narrowest scope wins, and of two as narrow, the later to start. */
export function settingsByNamespace(scopes: readonly Scope[]): Map<string, Layer[]> {
  const weakestFirst = scopes
    .filter(({ isLapsed }) => !isLapsed)
    .sort((a, b) => widthOf(b) - widthOf(a) || a.startedAt - b.startedAt);
  return new Map(
    weakestFirst.flatMap(({ namespaces, layers }) =>
      (namespaces.length ? namespaces : [""]).map((namespace) => [namespace, layers] as const),
    ),
  );
}

/** The lapsed scopes that would win in this namespace if their listeners came back. */
export function lapsedWinners(scopes: readonly Scope[], namespace: string): Scope[] {
  const covering = scopes.filter((scope) => covers(scope, namespace));
  const narrowest = Math.min(...covering.filter(({ isLapsed }) => !isLapsed).map(widthOf));
  return covering.filter((scope) => scope.isLapsed && widthOf(scope) < narrowest);
}

/** Why nothing is deleted where this lapsed scope kept more. */
export function lapsedScopeKeptMore(scope: Scope): string {
  return (
    `A service for ${describeScope(scope)} kept more than the present one would, and has stopped. ` +
    `Start it again, or run "dredge scopes forget ${scope.namespaces.join(",")}" to go by the present settings.`
  );
}

/** Whether the first settings keep anything that the second would delete. */
export function keepsLonger(first: Settings, second: Settings): boolean {
  const protections = (settings: Settings): number[] => [
    retentionPeriodOf(settings, 0)?.length ?? 0,
    settings.retainedVersions ?? 0,
    settings.grace,
    settings.partitionTtl ?? Infinity,
    Number(!keepsNewestOnly(settings)),
    Number(settings.keepsHive),
    Number(!settings.cleans),
    Number(!settings.enabled),
    Number(Boolean(settings.cleanedTables?.length)),
  ];
  const others = protections(second);
  return protections(first).some((protection, index) => protection > others[index]!);
}
