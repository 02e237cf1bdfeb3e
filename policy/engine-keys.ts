/** What the settings must know of Hudi and Spark, whose own keys may stand among Dredge's and pass through to them. */

export const LOCK_PROVIDER = "hoodie.write.lock.provider";
export const LOCK_FOLDER = "hoodie.write.lock.filesystem.path";
export const CONFLICT_STRATEGY = "hoodie.write.lock.conflict.resolution.strategy";
export const MOST_WHILE_PENDING = "hoodie.metadata.max.deltacommits.when_pending";
export const RETAINED = "hoodie.cleaner.commits.retained";
export const FAILED_WRITES = "hoodie.cleaner.policy.failed.writes";
export const CLEAN_POLICY = "hoodie.cleaner.policy";
export const CLEAN_HOURS = "hoodie.cleaner.hours.retained";
export const CLEAN_VERSIONS = "hoodie.cleaner.fileversions.retained";

/** Hudi 1 renamed these, and still reads the old names, which are all that 0.x reads. */
export const OLD_NAMES = new Map([
  ["hoodie.clean.commits.retained", RETAINED],
  ["hoodie.clean.failed.writes.policy", FAILED_WRITES],
  ["hoodie.clean.policy", CLEAN_POLICY],
  ["hoodie.clean.hours.retained", CLEAN_HOURS],
  ["hoodie.clean.fileversions.retained", CLEAN_VERSIONS],
]);

export function isEngineKey(key: string): boolean {
  return /^(hoodie|spark)\./.test(key) && !key.startsWith("spark.dmetasoul.");
}

/** Whether this key of Hudi's decides what is deleted. */
export function steersCleaning(key: string): boolean {
  const others = /^hoodie\.(archive\.beyond\.savepoint|clean(er)?\.delete\.bootstrap\.base\.file)$/;
  return [...OLD_NAMES].flat().includes(key) || others.test(key);
}

/** Whether every process must see this key of Hudi's alike. None is secret, so a service saves them. */
export function steersInspection(key: string): boolean {
  return [LOCK_PROVIDER, LOCK_FOLDER, CONFLICT_STRATEGY, MOST_WHILE_PENDING].includes(key) || steersCleaning(key);
}

/** By table version, the releases that write it, and the one of them that Dredge is tested with. */
export const RELEASES = {
  6: { series: ["0.14", "0.15"], tested: "0.15.0" },
  8: { series: ["1.0"], tested: "1.0.2" },
  9: { series: ["1.1", "1.2"], tested: "1.2.0" },
} as const;

export type TableVersion = keyof typeof RELEASES;

/** The table version that a release of Hudi, such as "0.15.0", writes. */
export function tableVersionOf(release: string): TableVersion | undefined {
  const series = /^(\d+\.\d+)\.\d+[\w.-]*$/.exec(release)?.[1];
  const found = Object.entries(RELEASES).find(([, known]) => known.series.some((one) => one === series));
  return found && (Number(found[0]) as TableVersion);
}

/** Only names that Java knows too. It takes any other for UTC, without a word. */
export function parseZone(text: string): string | undefined {
  try {
    const { timeZone } = new Intl.DateTimeFormat("en-US", { timeZone: text }).resolvedOptions();
    return /^UTC$|\//.test(timeZone) && /^UTC$|\//i.test(text) ? timeZone : undefined;
  } catch {
    return undefined;
  }
}
