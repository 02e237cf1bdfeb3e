import { posix } from "node:path";
import { PermanentError } from "../../../util/errors.js";
import { unlessMissing } from "./failures.js";
import type { HdfsRequests } from "./requests.js";

/** Never recursive, so that a folder with anything in it stays. WebHDFS has no trash. */
function askToDelete(hdfs: HdfsRequests, action: string, path: string): Promise<{ boolean?: boolean } | undefined> {
  return unlessMissing(hdfs.call(action, "DELETE", path, { op: "DELETE", recursive: false }));
}

export async function removeFile(hdfs: HdfsRequests, location: string, path: string): Promise<void> {
  const action = `delete ${location}`;
  if ((await askToDelete(hdfs, action, path))?.boolean) return;
  // HDFS answers false both for a file that is gone and for one that it keeps.
  if (await hdfs.status(action, path)) throw new PermanentError(`Cannot ${action}: HDFS declined, and gave no reason.`);
}

/** A NameNode holds every folder in memory, so those that have emptied go, up to but not including the root. */
export async function removeEmptyFolders(hdfs: HdfsRequests, deepest: string, root: string): Promise<void> {
  for (let folder = deepest; folder.startsWith(`${root}/`); folder = posix.dirname(folder)) {
    const action = `delete ${folder}`;
    const status = await hdfs.status(action, folder);
    // The same request would delete a file of that name.
    if (status && (status.type !== "DIRECTORY" || status.childrenNum)) return;
    if (status) await askToDelete(hdfs, action, folder);
  }
}
