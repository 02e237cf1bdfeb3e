/** Old versions may be the only copy of rows whose newer files are lost or cut short. Nothing expires then. */
import type { Version } from "../../../policy/retention.js";
import { SETTINGS } from "../../../policy/setting-table.js";
import { PermanentError } from "../../../util/errors.js";
import { counted } from "../../../util/units.js";
import type { Dependencies } from "../../dependencies.js";
import { replay } from "../catalog/files.js";
import { readCommits, readSnapshots } from "../catalog/snapshots.js";
import type { Inspection } from "../discovery/inspect.js";
import { findFaultyFiles } from "../verification/files.js";

/** A sample. On a machine where the table's disk is not mounted, every file would count as already gone. */
export async function requireLiveFiles({ store }: Dependencies, { head }: Inspection): Promise<void> {
  const { live } = replay(head?.commits ?? []);
  if (head && head.commits.length < head.snapshot.length) {
    throw new PermanentError(
      `Version ${head.version} names a commit that data_commit_info lacks. "dredge verify" says which.`,
    );
  }
  for (const { path } of new Set([...live.slice(0, 2), ...live.slice(-1)])) {
    if ((await store.size(path)) !== undefined) continue;
    throw new PermanentError(
      `The live file ${path} is missing, or its storage is not mounted here. Run "dredge verify".`,
    );
  }
}

/** Every file that came in between the first of the going versions and the kept one after the last must be whole. */
export async function requireWholeReplacements(
  { postgres, store }: Dependencies,
  { key, versions }: Inspection,
  going: Version[],
): Promise<void> {
  const successor = versions.find(({ version }) => version > (going.at(-1)?.version ?? Infinity));
  if (!successor) return;
  const snapshots = await readSnapshots(postgres, key, [going[0]!.version, successor.version]);
  const liveIn = async ({ version }: Version): Promise<ReturnType<typeof replay>["live"]> =>
    replay(await readCommits(postgres, key, snapshots.get(version) ?? [])).live;
  const older = new Set((await liveIn(going[0]!)).map(({ path }) => path));
  const replacements = (await liveIn(successor)).filter(({ path }) => !older.has(path));
  const faults = await findFaultyFiles(store, replacements);
  if (!faults.length) return;
  throw new PermanentError(
    `Versions ${going[0]!.version} to ${going.at(-1)!.version} are kept, since version ${successor.version}, which replaced them, ` +
      `has ${counted(faults.length, "damaged file")}. ${faults[0]} Put the file back from a backup, or roll the partition back ` +
      `to a version that is whole. To give the old versions up all the same, clean with --conf ${SETTINGS.acceptsDamage.key}=true.`,
  );
}
