/** What `dredge doctor` says about Hudi tables. It starts no Spark. */
import type { HudiLook } from "../inspect.js";
import type { HudiParts } from "../dependencies.js";
import { demandsOf } from "../steps/step.js";
import { listHudiTables } from "../catalog/tables.js";
import { javaProblem } from "../engine/install.js";
import { locksByFile, locksByPath, sharesALock } from "../policy/lock.js";
import { noticesOf } from "../policy/notices.js";
import { LOCK_FOLDER, LOCK_PROVIDER } from "../policy/settings.js";
import { describeSize, sizeWarning } from "../policy/sizing.js";
import { describeVersion } from "../policy/table.js";
import { messageOf } from "../../../util/errors.js";
import { hudiPartsOf } from "../wiring.js";
import type { Session } from "../../../workers/session.js";
import { fail, type Finding, ok, warn } from "../../finding.js";
import { lookAtHudiTables } from "./view.js";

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

function checkLockFile(name: string, { settings, facts }: HudiLook): Finding[] {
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
function describeLock({ table: { path, memory }, settings }: HudiLook): string {
  if (!sharesALock(settings)) return "with no lock, so only the writer plans";
  if (locksByFile(settings))
    return `under the lock file ${settings.engine[LOCK_FOLDER]}/lock, which must be the writer's`;
  if (locksByPath(settings)) return `under the lock of a writer that spells its path ${memory.spelling ?? path}`;
  return "under the writer's lock";
}

function checkTable(look: HudiLook): Finding[] {
  const { table, unfit, facts, work, settings } = look;
  const { name } = table;
  const ofSettings = [
    ...noticesOf(name, settings).map(({ detail, mend }) => (mend ? warn : ok)("hudi", `${name}: ${detail}`, mend)),
    ...checkLockFile(name, look),
  ];
  if (unfit || !facts || !work) return [fail("hudi", `${name}: ${unfit}`), ...ofSettings];
  const troubles = [work.compact, work.plan].flatMap(({ isBlocked, isUrgent, why }) =>
    isBlocked || isUrgent ? why : [],
  );
  const kind = facts.config.type === "MERGE_ON_READ" ? `merge-on-read, ${describeLock(look)}` : "copy-on-write";
  return [
    ok("hudi", `${name}: ${describeVersion(facts.config.version)}, ${kind}.`),
    ...[...troubles, ...(work.stuck ? [work.stuck] : [])].map((why) => warn("hudi", `${name}: ${why}`)),
    ...ofSettings,
  ];
}

/** Of this machine. The table's pool may be another. */
async function checkEngine({ engine }: HudiParts, look: HudiLook): Promise<Finding[]> {
  if (!look.facts) return [];
  try {
    const { spark, size } = engine.choose(demandsOf(look, look.facts));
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

/** `users` are the tables with their pools, for the check of Temporal. */
export async function checkHudi(
  session: Session,
): Promise<{ findings: Finding[]; users: (HudiLook & { label: string })[] }> {
  const looks = (await lookAtHudiTables(session, await listHudiTables(session.parts.pool))).filter(({ off }) => !off);
  const parts = hudiPartsOf(session);
  const findings = looks.flatMap(checkTable);
  for (const look of looks) {
    for (const finding of await checkEngine(parts, look))
      if (!findings.some(({ detail }) => detail === finding.detail)) findings.push(finding);
  }
  if (looks.length) {
    findings.push(
      ok("writers", `A Flink writer only plans with: ${FLINK_WRITER.join(" ")}`),
      ok("writers", `A Spark writer only plans with: ${SPARK_WRITER.join(" ")}`),
    );
  }
  return { findings, users: looks.map((look) => ({ ...look, label: look.table.name })) };
}
