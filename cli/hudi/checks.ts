/** What `dredge doctor` says about Hudi tables. It starts no Spark. */
import type { HudiLook } from "../../activities/hudi/look.js";
import type { HudiParts } from "../../activities/hudi/parts.js";
import { demandsOf } from "../../activities/hudi/step.js";
import { listHudiTables } from "../../lake/catalog/hudi-tables.js";
import { javaProblem } from "../../lake/hudi/install.js";
import { sharesALock } from "../../policy/hudi/options.js";
import { LOCK_PROVIDER } from "../../policy/hudi/settings.js";
import { describeSize, sizeWarning } from "../../policy/hudi/sizing.js";
import { describeVersion } from "../../policy/hudi/table.js";
import { messageOf } from "../../policy/refusal.js";
import { hudiPartsOf } from "../../workers/hudi/parts.js";
import type { Session } from "../../workers/session.js";
import { fail, type Finding, ok, warn } from "../checks/finding.js";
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

function checkLockFile(name: string, { engine }: HudiLook["settings"]): Finding[] {
  if (!engine[LOCK_PROVIDER]?.endsWith("FileSystemBasedLockProvider")) return [];
  const shared = `${name}: Hudi's file-system lock can let two busy processes in at once, which fails the writer's commit.`;
  const left = `${name}: a process that is killed while it holds the table's lock file would block the table for good.`;
  return [
    warn("hudi", shared, `Give ${LOCK_PROVIDER} another provider, such as ZooKeeper's, here and in the writer.`),
    ...(Number(engine[LOCK_EXPIRY])
      ? []
      : [warn("hudi", left, `Set ${LOCK_EXPIRY} (minutes), here and in the writer.`)]),
  ];
}

function checkTable({ table: { name }, unfit, facts, work, settings }: HudiLook): Finding[] {
  if (unfit || !facts || !work) return [fail("hudi", `${name}: ${unfit}`)];
  const findings = [work.compact, work.plan].flatMap(({ isBlocked, why }) =>
    isBlocked ? warn("hudi", `${name}: ${why}`) : [],
  );
  if (work.stuck) findings.push(warn("hudi", `${name}: ${work.stuck}`));
  findings.push(...checkLockFile(name, settings));
  const lock = sharesALock(settings) ? "under the writer's lock" : "with no lock, so only the writer plans";
  const kind = facts.config.type === "MERGE_ON_READ" ? `merge-on-read, ${lock}` : "copy-on-write";
  return [ok("hudi", `${name}: ${describeVersion(facts.config.version)}, ${kind}.`), ...findings];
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
