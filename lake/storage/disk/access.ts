/** Gives new files and folders on disk the owner, group and mode of those that they replace, whatever the umask. */
import { randomUUID } from "node:crypto";
import type { Stats } from "node:fs";
import { type FileHandle, mkdir, open, rename, rmdir, stat } from "node:fs/promises";
import { dirname } from "node:path";
import { modeWithoutGroup } from "../access.js";
import { codeOf, unlessGone } from "./errors.js";

export interface Access {
  uid: number;
  gid: number;
  mode: number;
}

/** How a mount answers that fixes owners and modes itself, as FAT, CIFS and many FUSE mounts do. */
const NOT_OURS_TO_SET = new Set(["EPERM", "EINVAL", "ENOTSUP", "ENOSYS"]);

/** Dredge may own the result, and must be able to read it back and to fill its folders. */
export async function accessOf(like: string): Promise<{ file: Access; folder: Access }> {
  const [file, folder] = await Promise.all([stat(like), stat(dirname(like))]);
  return {
    file: { uid: file.uid, gid: file.gid, mode: (file.mode & 0o777) | 0o400 },
    folder: { uid: folder.uid, gid: folder.gid, mode: (folder.mode & 0o3777) | 0o700 },
  };
}

export async function grantAccess(handle: FileHandle, path: string, wanted: Access): Promise<void> {
  const made = await handle.stat();
  const hasGroup = await takeOwnership(handle, made, wanted);
  const mode = hasGroup ? wanted.mode : modeWithoutGroup(`write ${path}`, { mode: wanted.mode, group: wanted.gid });
  if ((made.mode & 0o7777) !== mode) await succeeds(handle.chmod(mode));
}

/** Only root can give a file away, while anyone can give it to a group of their own. True if the group is right. */
async function takeOwnership(handle: FileHandle, made: Stats, { uid, gid }: Access): Promise<boolean> {
  if (made.uid !== uid && (await succeeds(handle.chown(uid, gid)))) return true;
  return made.gid === gid || succeeds(handle.chown(made.uid, gid));
}

/** Each folder is made ready under a hidden name, so that a crash cannot leave one in place that readers cannot enter. */
export async function makeFolders(folder: string, access: Access): Promise<void> {
  if (await unlessGone(stat(folder))) return;
  await makeFolders(dirname(folder), access);
  const draft = `${dirname(folder)}/.dredge-${randomUUID()}`;
  await mkdir(draft);
  try {
    const handle = await open(draft, "r");
    await grantAccess(handle, folder, access).finally(() => handle.close());
    await rename(draft, folder);
  } catch (error) {
    await rmdir(draft).catch(() => {});
    // Some mounts cannot rename a folder, and another merge may have been faster.
    if (NOT_OURS_TO_SET.has(codeOf(error))) await mkdir(folder, { recursive: true });
    else if (codeOf(error) !== "ENOTEMPTY" && codeOf(error) !== "EEXIST") throw error;
  }
}

async function succeeds(change: Promise<void>): Promise<boolean> {
  try {
    await change;
    return true;
  } catch (error) {
    if (NOT_OURS_TO_SET.has(codeOf(error))) return false;
    throw error;
  }
}
