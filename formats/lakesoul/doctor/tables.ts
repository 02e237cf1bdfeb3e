import { randomUUID } from "node:crypto";
import { checkVortex } from "../../../lake/merge/vortex/setup.js";
import { canonicalPath, unsupportedScheme } from "../../../lake/paths.js";
import type { Store } from "../../../lake/storage/store.js";
import { inParallel } from "../../../util/concurrency.js";
import { messageOf } from "../../../util/errors.js";
import { counted } from "../../../util/units.js";
import { fail, type Finding, ok, warn } from "../../finding.js";
import type { Session } from "../../session.js";
import { replay } from "../catalog/files.js";
import { listPartitions, readHead } from "../catalog/snapshots.js";
import type { TableContext } from "../table-context.js";

const TABLES_AT_ONCE = 8;

/** Reads a byte of a live file, then writes and deletes a small file whose name readers and cleanups pass over. */
async function probe(store: Store, tablePath: string, liveFile: string): Promise<void> {
  const reader = await store.open(liveFile);
  await reader.read(0, Math.min(1, reader.size)).finally(() => reader.close());
  const path = `${canonicalPath(tablePath)}/.dredge-doctor-${randomUUID()}`;
  const writer = await store.create(path, liveFile);
  await writer.write(Buffer.from("dredge doctor\n"));
  await writer.finish();
  const [failure] = await store.remove([path], tablePath);
  if (failure) throw new Error(`Cannot delete ${path}: ${failure.reason}`);
}

/** A sample: the live files of the table's last partition. */
async function sampleFiles({ deps: { postgres } }: Session, { table }: TableContext): Promise<string[]> {
  const partition = (await listPartitions(postgres, table.id)).at(-1);
  const head = partition === undefined ? undefined : await readHead(postgres, { tableId: table.id, partition });
  return replay(head?.commits ?? []).live.map(({ path }) => path);
}

export async function checkTables(session: Session, tables: TableContext[]): Promise<Finding[]> {
  const usingVortex: string[] = [];
  const caveats = new Map<string, string>();
  let probed = 0;
  const faults = await inParallel(tables, TABLES_AT_ONCE, async (context): Promise<Finding[]> => {
    const { table, label, settings } = context;
    const unreachable = unsupportedScheme(table.path);
    if (unreachable)
      return [
        warn(
          "storage",
          `${label} is left untouched. ${unreachable}`,
          "Set its property dredge.enabled=false to silence this.",
        ),
      ];
    const messages = new Set(settings.problems.map(({ message }) => message));
    const findings = [...messages].map((message) =>
      fail("settings", `${label}: ${message}`, "Correct the table's properties."),
    );
    const files = await sampleFiles(session, context);
    if (settings.values.format === "vortex" || files.some((path) => path.endsWith(".vortex"))) usingVortex.push(label);
    if (!files.length) return findings;
    try {
      await probe(session.deps.store, table.path, files.at(-1)!);
      probed++;
      for (const { detail, fix } of await session.deps.store.caveats(files.at(-1)!)) caveats.set(detail, fix);
    } catch (error) {
      findings.push(
        fail(
          "storage",
          `${label}: ${messageOf(error)}`,
          "Workers must read, write and delete under the table's path. Check the mount and its permissions, the AWS_* variables, or HADOOP_CONF_DIR.",
        ),
      );
    }
    return findings;
  });

  const vortex = await checkVortex();
  return [
    ...(probed ? [ok("storage", `Read, wrote and deleted in ${counted(probed, "table")}.`)] : []),
    ...[...caveats].map(([detail, fix]) => warn("storage", detail, fix)),
    ...faults.flat(),
    vortex.ok
      ? ok("vortex", vortex.detail)
      : usingVortex.length
        ? fail(
            "vortex",
            `Vortex support is needed by ${counted(usingVortex.length, "table")}, such as ${usingVortex[0]}. ${vortex.detail}`,
            'Run "dredge setup vortex" as the user of every worker.',
          )
        : ok(
            "vortex",
            'Vortex support is not installed, and no sampled file needs it. "dredge setup vortex" installs it.',
          ),
  ];
}
