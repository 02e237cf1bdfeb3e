/** What `dredge doctor` says about Hudi tables. It starts no Spark. */
import { LOCK_FOLDER, LOCK_PROVIDER } from "../../../policy/engine-keys.js";
import { messageOf } from "../../../util/errors.js";
import { fail, type Finding, ok, warn } from "../../finding.js";
import type { ServedTable } from "../../format.js";
import type { Session } from "../../session.js";
import { listHudiTables } from "../catalog/tables.js";
import { type HudiDependencies, hudiDependenciesOf } from "../dependencies.js";
import { javaProblem } from "../engine/install.js";
import type { HudiInspection } from "../inspect.js";
import { locksByFile, locksByPath, sharesALock } from "../policy/lock.js";
import { noticesOf } from "../policy/notices.js";
import { describeSize, sizeWarning } from "../policy/sizing.js";
import { describeVersion } from "../policy/table.js";
import { demandsOf } from "../steps/step.js";
import { inspectHudiTables } from "./view.js";

const FLINK_WRITER = [
  "compaction.async.enabled=false",
  "compaction.schedule.enabled=true",
  "compaction.delta_commits=5",
  "clean.async.enabled=false",
  "hoodie.archive.automatic=false",
];
const SPARK_WRITER = [
  "hoodie.compact.inline=false",
  "hoodie.compact.schedule.inline=true",
  "hoodie.datasource.compaction.async.enable=false",
  "hoodie.clean.automatic=false",
  "hoodie.archive.automatic=false",
];
const LOCK_EXPIRY = "hoodie.write.lock.filesystem.expire";

function checkLockFile(name: string, { settings, facts }: HudiInspection): Finding[] {
  if (!locksByFile(settings)) return [];
  const findings: Finding[] = [];
  if (!Number(settings.engine[LOCK_EXPIRY])) {
    const left = `${name}: a process that is killed while it holds the table's lock file would block the table for good.`;
    findings.push(warn("hudi", left, `Set ${LOCK_EXPIRY} (minutes), here and in the writer. Flink's own is 1.`));
  }
  if (facts?.config.version === 9 && /\/\.aux\/*$/.test(settings.engine[LOCK_FOLDER] ?? "")) {
    const detail = `${name}: from Hudi 1.1, Flink waits only 6 s for its implicit lock, and a large commit of Dredge's can hold it longer.`;
    const own = [LOCK_PROVIDER, LOCK_FOLDER].map((key) => `${key}=${settings.engine[key]}`);
    const patient = [
      `${LOCK_EXPIRY}=1`,
      "hoodie.write.lock.client.wait_time_ms_between_retry=200",
      "hoodie.write.lock.client.num_retries=1500",
    ];
    findings.push(warn("hudi", detail, `Unless it has them, give the writer ${[...own, ...patient].join(" ")}`));
  }
  return findings;
}

/** Dredge cannot see which lock the writer takes, so it says which it takes itself. */
function describeLock({ table: { path, memory }, settings }: HudiInspection): string {
  if (!sharesALock(settings)) return "with no lock, so only the writer plans";
  if (locksByFile(settings))
    return `under the lock file ${settings.engine[LOCK_FOLDER]}/lock, which must be the writer's`;
  if (locksByPath(settings)) return `under the lock of a writer that spells its path ${memory.spelling ?? path}`;
  return "under the writer's lock";
}

function checkTable(inspection: HudiInspection): Finding[] {
  const { table, blocked, facts, work, settings } = inspection;
  const { name } = table;
  const ofSettings = [
    ...noticesOf(name, settings).map(({ detail, fix }) => (fix ? warn : ok)("hudi", `${name}: ${detail}`, fix)),
    ...checkLockFile(name, inspection),
  ];
  if (blocked.compaction || !facts || !work)
    return [fail("hudi", `${name}: ${blocked.compaction?.message}`), ...ofSettings];
  const troubles = [work.compact, work.plan].flatMap(({ isBlocked, isUrgent, why }) =>
    isBlocked || isUrgent ? why : [],
  );
  const kind = facts.config.type === "MERGE_ON_READ" ? `merge-on-read, ${describeLock(inspection)}` : "copy-on-write";
  return [
    ok("hudi", `${name}: ${describeVersion(facts.config.version)}, ${kind}.`),
    ...[...troubles, ...(work.stuck ? [work.stuck] : [])].map((why) => warn("hudi", `${name}: ${why}`)),
    ...ofSettings,
  ];
}

/** Of this machine. The table's pool may be another. */
async function checkEngine({ engine }: HudiDependencies, inspection: HudiInspection): Promise<Finding[]> {
  if (!inspection.facts) return [];
  try {
    const { spark, size } = engine.choose(demandsOf(inspection, inspection.facts));
    const problem = spark.ownHome && (await javaProblem(process.env));
    if (problem) return [fail("spark", problem)];
    const warning = sizeWarning(size);
    const hudi = spark.jars[0] ?? "its own Hudi";
    return [
      ok("spark", `${spark.command} runs ${hudi}, on ${describeSize(size)}.`),
      ...(warning ? [warn("spark", warning)] : []),
    ];
  } catch (error) {
    return [fail("spark", messageOf(error))];
  }
}

export async function* diagnoseHudi(session: Session): AsyncGenerator<Finding, ServedTable[]> {
  const all = await inspectHudiTables(session, await listHudiTables(session.deps.postgres));
  const inspections = all.filter(({ blocked }) => !blocked.all);
  const deps = hudiDependenciesOf(session);
  yield* inspections.flatMap(checkTable);
  const ofEngines = new Map<string, Finding>();
  for (const inspection of inspections)
    for (const finding of await checkEngine(deps, inspection)) ofEngines.set(finding.detail, finding);
  yield* ofEngines.values();
  if (inspections.length) {
    yield ok("writers", `A Flink writer only plans with: ${FLINK_WRITER.join(" ")}`);
    yield ok("writers", `A Spark writer only plans with: ${SPARK_WRITER.join(" ")}`);
  }
  return inspections.map(({ table: { label, path }, settings }) => ({ label, path, pool: settings.values.pool }));
}
