import { type HdfsFailure, unlessMissing } from "./failures.js";
import { wouldBeTrimmed } from "./http.js";
import type { FileStatus, HdfsRequests } from "./requests.js";

interface Listing {
  FileStatuses: { FileStatus: FileStatus[] };
}

interface Page {
  DirectoryListing: { partialListing: Listing; remainingEntries: number };
}

/** What lies directly in the folder, page by page. Nothing, if it is missing. */
export async function* entriesOf(hdfs: HdfsRequests, action: string, path: string): AsyncIterable<FileStatus> {
  const seen = new Set<string>();
  let startafter: string | undefined;
  do {
    let page: Page | undefined;
    try {
      page = await unlessMissing(hdfs.call<Page>(action, "GET", path, { op: "LISTSTATUS_BATCH", startafter }));
    } catch (error) {
      // Older clusters, and some gateways, list a folder only as a whole.
      if ((error as HdfsFailure).status === 400) break;
      throw error;
    }
    const entries = page?.DirectoryListing.partialListing.FileStatuses.FileStatus ?? [];
    for (const { pathSuffix } of entries) seen.add(pathSuffix);
    yield* entries;
    if (!page?.DirectoryListing.remainingEntries) return;
    startafter = entries.at(-1)?.pathSuffix;
  } while (startafter && !wouldBeTrimmed(startafter));

  const whole = await unlessMissing(hdfs.call<Listing>(action, "GET", path, { op: "LISTSTATUS" }));
  yield* whole?.FileStatuses.FileStatus.filter(({ pathSuffix }) => !seen.has(pathSuffix)) ?? [];
}
