import { inParallel } from "../../../util/concurrency.js";
import { messageOf, PermanentError } from "../../../util/errors.js";
import { passwdEntry } from "../../../util/user.js";
import type {
  Caveat,
  FailedRemoval,
  FileReader,
  FileWriter,
  HdfsCluster,
  HdfsSettings,
  ListedFile,
  Store,
} from "../store.js";
import type { Tuning } from "../timeouts.js";
import { accessOf } from "./access.js";
import { Clusters, splitLocation } from "./clusters.js";
import { fileInTheWay } from "./failures.js";
import { entriesOf } from "./list.js";
import { HdfsReader } from "./reader.js";
import { removeEmptyFolders, removeFile } from "./remove.js";
import { HdfsRequests } from "./requests.js";
import { draftOf, HdfsWriter } from "./writer.js";

/** WebHDFS has no bulk delete, and each delete takes the NameNode's one write lock. */
const REMOVALS_AT_ONCE = 4;

/** Files on HDFS, through WebHDFS or HttpFS. It takes and gives locations, not paths: see paths.ts. */
export class HdfsStore implements Store {
  private readonly clusters: Clusters;
  private readonly requests = new Map<HdfsCluster, HdfsRequests>();

  constructor(
    private readonly settings: HdfsSettings,
    private readonly tuning: Tuning,
  ) {
    this.clusters = new Clusters(settings);
  }

  async open(location: string): Promise<FileReader> {
    const { hdfs, path } = await this.find(location);
    const status = await hdfs.status(`read ${location}`, path);
    if (!status) throw new PermanentError(`Cannot read ${location}: there is no such file on HDFS.`);
    if (status.type !== "FILE") throw new PermanentError(`Cannot read ${location}: it is not a file.`);
    return new HdfsReader(hdfs, location, path, status.length);
  }

  async size(location: string): Promise<number | undefined> {
    const { hdfs, path } = await this.find(location);
    const status = await hdfs.status(`read ${location}`, path);
    return status?.type === "FILE" ? status.length : undefined;
  }

  /** Hadoop ships with symbolic links turned off, so only the cluster has several names. */
  async identify(location: string): Promise<string> {
    const { authority, path } = splitLocation(location);
    const { name } = await this.clusters.named(authority);
    return `hdfs://${name}${path === "/" ? "" : path}`;
  }

  async create(location: string, like?: string): Promise<FileWriter> {
    const { hdfs, path } = await this.find(location);
    if (path.includes(":")) throw new PermanentError(`Cannot write ${location}: a name on HDFS cannot hold a colon.`);
    // A rename refuses to replace a file, but would move ours into a folder of that name.
    if (await hdfs.status(`write ${location}`, path)) throw fileInTheWay(location);
    if (like === undefined) return new HdfsWriter(hdfs, location, path, undefined);
    const model = await this.find(like);
    return new HdfsWriter(hdfs, location, path, await accessOf(model.hdfs, like, model.path));
  }

  async *list(folder: string): AsyncIterable<ListedFile> {
    const pending = [folder];
    for (let current = pending.pop(); current !== undefined; current = pending.pop()) {
      const { hdfs, path: within } = await this.find(current);
      for await (const { type, pathSuffix, length, modificationTime } of entriesOf(hdfs, `list ${current}`, within)) {
        const path = `${current.replace(/\/$/, "")}/${pathSuffix}`;
        // A file lists itself, without a name.
        if (!pathSuffix) continue;
        if (type === "DIRECTORY") pending.push(path);
        else if (type === "FILE") yield { path, size: length, modifiedAt: modificationTime };
      }
    }
  }

  async remove(locations: readonly string[], root: string): Promise<FailedRemoval[]> {
    const failures: FailedRemoval[] = [];
    const emptied = new Set<string>();
    let outage: string | undefined;
    await inParallel([...locations], REMOVALS_AT_ONCE, async (location) => {
      // Each file would otherwise wait out all its tries.
      if (outage) return void failures.push({ path: location, reason: outage });
      try {
        const { hdfs, path } = await this.find(location);
        await removeFile(hdfs, location, path);
        emptied.add(location.slice(0, location.lastIndexOf("/")));
      } catch (error) {
        if (!(error instanceof PermanentError)) outage = messageOf(error);
        failures.push({ path: location, reason: messageOf(error) });
      }
    });
    if (outage || !root.startsWith("hdfs:")) return failures;
    // A folder that stays costs only a little of the NameNode's memory.
    for (const folder of emptied) await this.removeFolders(folder, root).catch(() => {});
    return failures;
  }

  async abortUnfinished(location: string): Promise<void> {
    const { hdfs, path } = await this.find(location);
    // No writer can have begun such a name.
    if (!path.includes(":")) await removeFile(hdfs, `the unfinished upload of ${location}`, draftOf(path));
  }

  async caveats(): Promise<Caveat[]> {
    return [];
  }

  async servers(location: string): Promise<URL[]> {
    return (await this.find(location)).hdfs.cluster.urls.map((url) => new URL(url));
  }

  async s3Access(): Promise<undefined> {}

  close(): void {
    for (const hdfs of this.requests.values()) hdfs.connections.close();
  }

  private async find(location: string): Promise<{ hdfs: HdfsRequests; path: string }> {
    const { authority, path } = splitLocation(location);
    const cluster = await this.clusters.named(authority);
    let hdfs = this.requests.get(cluster);
    if (!hdfs) {
      const { user = systemUser(), kerberos = false } = this.settings;
      hdfs = new HdfsRequests(cluster, { user, kerberos }, this.tuning);
      this.requests.set(cluster, hdfs);
    }
    return { hdfs, path };
  }

  private async removeFolders(deepest: string, root: string): Promise<void> {
    const from = await this.find(deepest);
    const upTo = await this.find(root);
    if (from.hdfs === upTo.hdfs) await removeEmptyFolders(from.hdfs, from.path, upTo.path);
  }
}

/** As Hadoop's own client does without HADOOP_USER_NAME. */
function systemUser(): string {
  const name = passwdEntry()?.username;
  if (!name)
    throw new PermanentError("Dredge's user has no name on this machine, and HDFS needs one. Set HADOOP_USER_NAME.");
  return name;
}
