/** Whose settings hold for a namespace, when several services have each taken some namespaces or all of them. */
import { steersCleaning } from "./engine-keys.js";
import { keepsNewestOnly, retentionPeriodOf } from "./retention.js";
import { type Settings, SETTINGS } from "./setting-table.js";
import { type Layer, settingNamed } from "./settings.js";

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

/** The saved settings that hold for a namespace. Undefined if no service claims it. */
export function serviceFor(services: Map<string, Layer[]>, namespace: string): Layer[] | undefined {
  return services.get(namespace) ?? services.get("");
}

export function inScope(namespaces: string[] | undefined, namespace: string): boolean {
  return !namespaces?.length || namespaces.includes(namespace);
}

/** The lapsed scopes that would win in this namespace if their listeners came back. */
export function lapsedWinners(scopes: readonly Scope[], namespace: string): Scope[] {
  const covering = scopes.filter((scope) => inScope(scope.namespaces, namespace));
  const narrowest = Math.min(...covering.filter(({ isLapsed }) => !isLapsed).map(widthOf));
  return covering.filter((scope) => scope.isLapsed && widthOf(scope) < narrowest);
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

/** Once a service has said how to clean, a process's own settings cannot cut shorter. */
function withoutCleanup({ source, values }: Layer): Layer {
  const kept = Object.entries(values).filter(([key, text]) => {
    const name = settingNamed(key, text);
    return name === undefined ? !steersCleaning(key) : SETTINGS[name].group === "compaction";
  });
  return { source, values: Object.fromEntries(kept) };
}

/** What lies under a table's own settings, weakest first. */
export function processLayers(ownLayers: Layer[], service: Layer[] | undefined): Layer[] {
  return service ? [...ownLayers.map(withoutCleanup), ...service] : ownLayers;
}
