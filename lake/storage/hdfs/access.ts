/** Gives new files and folders on HDFS the owner, group, permissions and ACL of those that they replace. */
import { posix } from "node:path";
import { PermanentError } from "../../../util/errors.js";
import { modeWithoutGroup } from "../access.js";
import type { HdfsFailure } from "./failures.js";
import type { FileStatus, HdfsRequests } from "./requests.js";

export interface Access {
  owner: string;
  group: string;
  mode: number;
  /** The entries beyond the mode, if there are any. */
  acl?: string[];
}

export interface Model {
  file: Access;
  folder: Access;
}

/** Dredge may own the result, and must be able to read it back and to fill its folders. */
export async function accessOf(hdfs: HdfsRequests, location: string, like: string): Promise<Model> {
  const action = `read ${location}`;
  const read = async (path: string, ownerBits: number): Promise<Access> => {
    const status = await hdfs.status(action, path);
    if (!status) throw new PermanentError(`Cannot ${action}: there is no such file.`);
    const access = { owner: status.owner, group: status.group, mode: modeOf(status) | ownerBits };
    if (!status.aclBit) return access;
    const answer = await hdfs.call<{ AclStatus: { entries: string[] } }>(action, "GET", path, { op: "GETACLSTATUS" });
    return { ...access, acl: answer.AclStatus.entries };
  };
  const [file, folder] = await Promise.all([read(like, 0o400), read(posix.dirname(like), 0o700)]);
  return { file, folder };
}

/** One at a time, since MKDIRS gives its permissions only to the last. */
export async function makeFolders(hdfs: HdfsRequests, action: string, folder: string, access?: Access): Promise<void> {
  if (access) {
    if (await hdfs.status(action, folder)) return;
    await makeFolders(hdfs, action, posix.dirname(folder), access);
  }
  await hdfs.call(action, "PUT", folder, { op: "MKDIRS", permission: access?.mode.toString(8) });
  if (!access) return;
  try {
    const made = await hdfs.status(action, folder);
    if (made) await grantAccess(hdfs, action, folder, made, access);
  } catch (error) {
    // It would stay in place with the wrong group.
    await hdfs.call(action, "DELETE", folder, { op: "DELETE", recursive: false }).catch(() => {});
    throw error;
  }
}

export async function grantAccess(
  hdfs: HdfsRequests,
  action: string,
  path: string,
  made: FileStatus,
  wanted: Access,
): Promise<void> {
  // Only the superuser can give a file away, while anyone can give it to a group of their own.
  const setOwner = (change: { owner?: string; group?: string }): Promise<boolean> =>
    hdfs.call(action, "PUT", path, { op: "SETOWNER", ...change }).then(
      () => true,
      (error: HdfsFailure) => (error.exception === "AccessControlException" ? false : Promise.reject(error)),
    );
  const hasGroup = made.group === wanted.group || (await setOwner({ group: wanted.group }));
  const mode = hasGroup ? wanted.mode : modeWithoutGroup(action, wanted);
  if (modeOf(made) !== mode)
    await hdfs.call(action, "PUT", path, { op: "SETPERMISSION", permission: mode.toString(8) });
  if (wanted.acl) await hdfs.call(action, "PUT", path, { op: "SETACL", aclspec: aclSpec(mode, wanted.acl) });
  if (made.owner !== wanted.owner) await setOwner({ owner: wanted.owner });
}

function modeOf({ permission }: FileStatus): number {
  return parseInt(permission, 8) & 0o1777;
}

/** Where a file has an ACL, the group's bits of its mode are the mask. */
function aclSpec(mode: number, entries: string[]): string {
  const letters = (bits: number): string => [..."rwx"].map((letter, at) => (bits & (4 >> at) ? letter : "-")).join("");
  const groupEntry = entries.some((entry) => entry.startsWith("group::")) ? "mask" : "group";
  const base = [`user::${letters(mode >> 6)}`, `${groupEntry}::${letters(mode >> 3)}`, `other::${letters(mode)}`];
  return [...base, ...entries].join(",");
}
